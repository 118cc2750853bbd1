//! Which columns their names make longitude and latitude.

/// Words that stand for each, and the start of its whole name in most languages that have it.
const LONGITUDE: (&[&str], &str) =
    (&["long", "lon", "lng", "lons", "länge", "längengrad"], "longitud");
const LATITUDE: (&[&str], &str) = (&["lat", "lats", "breite", "breitengrad"], "latitud");

/// The longitude and the latitude among `columns`, if their names tell.
pub(super) fn named(names: &[String], columns: &[usize]) -> Option<[usize; 2]> {
    let &[first, second, ..] = columns else { return None };
    let name = |column: usize| names.get(column).map_or("", String::as_str);
    let lower = |column: usize| name(column).to_lowercase();
    let is = |(short, whole): (&[&str], &str), column: usize| {
        lower(column).contains(whole)
            || words(name(column)).iter().any(|word| short.contains(&&**word))
    };
    // Twins such as XLONG and XLAT need no break between their words.
    let twins = columns.iter().filter(|north| lower(**north).contains("lat")).find_map(|&north| {
        let twins: Vec<_> =
            LONGITUDE.0.iter().map(|word| lower(north).replace("lat", word)).collect();
        Some([*columns.iter().find(|east| twins.contains(&lower(**east)))?, north])
    });
    let find = |kind, other| columns.iter().copied().find(|&at| is(kind, at) && !is(other, at));
    match [find(LONGITUDE, LATITUDE), find(LATITUDE, LONGITUDE)] {
        [Some(east), Some(north)] if lower(east).contains(LONGITUDE.1) => Some([east, north]),
        _ if twins.is_some() => twins,
        [Some(east), Some(north)] => Some([east, north]),
        [east, north] if east == Some(second) || north == Some(first) => Some([second, first]),
        _ => (lower(first) == "y" && lower(second) == "x").then_some([second, first]),
    }
}

/// The words of a name such as `site_lat2` or `siteLat`, in lower case.
fn words(name: &str) -> Vec<String> {
    let (mut spaced, mut last) = (String::new(), ' ');
    for letter in name.chars() {
        spaced.extend((letter.is_uppercase() && last.is_lowercase()).then_some(' '));
        spaced.push(if letter.is_alphabetic() { letter } else { ' ' });
        last = letter;
    }
    spaced.split_whitespace().map(str::to_lowercase).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_tell_the_two_apart() {
        let cases = [
            ("lon,lat", Some([0, 1])),
            ("Latitude,Longitude", Some([1, 0])),
            ("LAT,LNG", Some([1, 0])),
            ("decimalLatitude,decimalLongitude", Some([1, 0])),
            ("Lat (°N),Long (°E)", Some([1, 0])),
            ("time,siteLat,depth,siteLon", Some([3, 1])),
            ("INTPTLAT,INTPTLON", Some([1, 0])),
            ("long_term,lat,lon", Some([2, 1])),
            ("lat,east", Some([1, 0])),
            ("Y,X", Some([1, 0])),
            ("flat,along", None),
            ("a,b,long", None),
        ];
        for (header, expected) in cases {
            let names: Vec<String> = header.split(',').map(str::to_owned).collect();
            assert_eq!(named(&names, &Vec::from_iter(0..names.len())), expected, "{header}");
        }
    }
}
