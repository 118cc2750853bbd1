//! Covariates with an effect for each level.

use chebgrad_models::gp::{self, Levels, Options};

use crate::{Sample, assert_warns, fixed, matrix, predict, process, uniform, with_kernel};

pub const EFFECTS: [f64; 4] = [0.0, 2.0, -1.0, 0.5];

/// Rows of a place and a level.
pub fn soils(points: usize) -> Sample {
    let rows =
        uniform(points, 12.0, 0).into_iter().enumerate().flat_map(|(i, x)| [x, (i % 4) as f64]);
    let field = process(1);
    Sample::new(rows.collect(), 2, 0.1, |row| field(&row[..1]) + EFFECTS[row[1] as usize])
}

fn levels(names: &str) -> Levels {
    Levels::new(names.split(',').map(str::to_owned).collect())
}

pub fn by_soil(options: Options) -> Options {
    options.covariates(vec![1]).category(1, levels("loam,clay,sand,silt"))
}

#[test]
fn levels_are_as_columns_of_zeros_and_ones() {
    let sample = soils(400);
    let spell = |row: &[f64]| {
        [row[0], f64::from(row[1] == 1.0), f64::from(row[1] == 2.0), f64::from(row[1] == 3.0)]
    };
    let spelled = |x: &[f64]| x.chunks(2).flat_map(spell).collect::<Vec<_>>();
    let by_hand = Sample { x: matrix(&spelled(sample.x.values()), 4), y: sample.y.clone() };
    for options in [Options::default(), with_kernel("matern52").neighbors(30)] {
        let fit = sample.fit(&by_soil(options.clone()));
        let expected = by_hand.fit(&options.covariates(vec![1, 2, 3]));
        let (found, places) = (fit.model.coefficients(), [3.0, 0.0, 20.0, 2.0]);
        assert_eq!((&*found[2].name, found[2].baseline.as_deref()), ("x2=sand", Some("loam")));
        assert!(
            found.len() == 4
                && found[1..]
                    .iter()
                    .zip(&EFFECTS[1..])
                    .all(|(found, truth)| (found.value - truth).abs() < 0.06)
        );
        for (found, expected) in found.iter().zip(expected.model.coefficients()) {
            assert!((found.value - expected.value).abs() < 1e-9);
            assert!((found.standard_error - expected.standard_error).abs() < 1e-9);
        }
        let (found, expected) = (predict(&fit, &places), predict(&expected, &spelled(&places)));
        assert!(
            (0..2)
                .all(|i| (found.mean[i] - expected.mean[i]).hypot(found.sd[i] - expected.sd[i])
                    < 1e-9)
        );
    }
}

#[test]
fn a_new_level_is_one_more_draw_of_the_effects() {
    let fit = soils(400).fit(&by_soil(Options::default()));
    let known = predict(&fit, &[3.0, 0.0, 3.0, 1.0, 3.0, 2.0, 3.0, 3.0]).mean;
    let mean = known.iter().sum::<f64>() / 4.0;
    let variance = known.iter().map(|own| (own - mean).powi(2)).sum::<f64>() / 3.0 * 1.25;
    let (found, covariance) =
        fit.model.predict_jointly(&matrix(&[3.0, 4.0, 9.0, 4.0, 3.0, 5.0], 2), None).unwrap();
    assert!((found.mean[0] - mean).abs() < 1e-9);
    for (entry, expected) in covariance.values().iter().zip([variance, variance, 0.0]) {
        assert!((entry - expected).abs() < 2e-3, "{entry} is not {expected}");
    }
}

#[test]
fn labels_find_their_levels_however_numbers_are_spelled() {
    let sorted = Levels::sorted(levels("b,10,True,9,007,7").names().to_vec());
    assert_eq!(sorted, levels("007,7,9,10,True,b"));
    let (numbers, warning) = sorted.encode("plot", &["007", "7", "9.0", "TRUE", "B", "11", "B"]);
    assert_eq!(numbers, [0.0, 1.0, 2.0, 4.0, 6.0, 7.0, 6.0]);
    assert!(warning.unwrap().contains(r#""B", "11" in plot"#));
}

#[test]
fn levels_that_do_not_suit_the_rows_are_named() {
    let (sample, plain) = (soils(40), fixed(1.0, 1.0, 0.1));
    let with = |names| plain.clone().covariates(vec![1]).category(1, levels(names));
    for (sample, options, words) in [
        (&sample, with("a,b,c"), "row 4 is 3"),
        (&sample, with("a,b,c,d,e"), r#"level "e""#),
        (&sample, with("a,b,c,d").covariates(Vec::new()), "must be a covariate"),
        (&soils(4), with("a,b,c,d"), "input 2 has 4 levels"),
    ] {
        let message = gp::fit(&sample.x, &sample.y, &options).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    let model = sample.fit(&with("a,b,c,d")).model;
    assert!([0.5, -1.0].iter().all(|code| model.predict_mean(&matrix(&[1.0, *code], 2)).is_err()));

    let nested: Vec<f64> =
        sample.x.values().chunks(2).flat_map(|row| [row[0], row[1] % 2.0, row[1]]).collect();
    let options =
        plain.covariates(vec![1, 2]).category(1, levels("u,v")).category(2, levels("a,b,c,d"));
    assert_warns(
        &Sample { x: matrix(&nested, 3), ..sample }.fit(&options),
        "1 of the 4 levels of input 3",
    );
}

#[test]
fn codes_that_got_a_slope_are_named() {
    let (codes, options) = (soils(200), Options::default().covariates(vec![1]));
    assert_warns(&codes.fit(&options), "input 2 got one slope, but an effect for each of its 4");
    let field = process(1);
    let counts = Sample::new(codes.x.values().to_vec(), 2, 0.1, |row| field(&row[..1]) + row[1]);
    assert_eq!(counts.fit(&options).warnings, [""; 0]);
}
