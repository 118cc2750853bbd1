//! The envelope of model files.

use chebgrad_io::ModelFile;
use serde::{Deserialize, Serialize};

use crate::support::assert_refused;

const TOY: ModelFile = ModelFile::new("toy", 2);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Toy {
    weights: Vec<f64>,
    #[serde(default)]
    added_later: bool,
}

fn toy() -> Toy {
    Toy { weights: vec![0.1, -1e300, 3.0], added_later: false }
}

#[test]
fn a_model_reads_back_exactly() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["toy.model", "toy.model.gz"] {
        let path = folder.path().join(name);
        TOY.save(&path, &toy()).unwrap();
        assert_eq!(TOY.load::<Toy>(&path).unwrap(), toy());
        assert_refused(
            ModelFile::GAUSSIAN_PROCESS.load::<Toy>(&path),
            &[name, "toy", "gaussian-process"],
        );
    }
}

#[test]
fn older_versions_open_and_newer_ones_are_refused() {
    #[derive(Serialize)]
    struct First {
        weights: Vec<f64>,
    }
    let older = ModelFile::new("toy", 1).to_bytes(&First { weights: toy().weights }).unwrap();
    assert_eq!(TOY.from_bytes::<Toy>(&older).unwrap(), toy());
    let newer = ModelFile::new("toy", 3).to_bytes(&toy()).unwrap();
    assert_refused(TOY.from_bytes::<Toy>(&newer), &["version 3", "newer", "up to 2"]);
}

#[test]
fn every_flipped_bit_and_every_cut_is_refused() {
    let bytes = TOY.to_bytes(&toy()).unwrap();
    for at in 0..bytes.len() {
        assert_refused(TOY.from_bytes::<Toy>(&bytes[..at]), &["damaged"]);
        for bit in 0..8 {
            let mut damaged = bytes.clone();
            damaged[at] ^= 1 << bit;
            assert_refused(TOY.from_bytes::<Toy>(&damaged), &["damaged"]);
        }
    }
    assert_refused(TOY.from_bytes::<Toy>(&TOY.to_bytes(&"no toy").unwrap()), &["damaged"]);
}
