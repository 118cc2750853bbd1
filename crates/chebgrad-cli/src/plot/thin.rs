//! Cuts series down to what can be seen, so that a million points make a small file.

use std::collections::HashSet;

use super::axis::Axis;

type Point = (f64, f64);

/// Lines and bands keep their extremes in each of this many vertical strips.
const STRIPS: f64 = 1000.0;
/// One marker is drawn in each occupied cell of this grid.
const GRID: (f64, f64) = (260.0, 120.0);

fn strips<'a>(data: &'a [[f64; 3]], x: &'a Axis) -> impl Iterator<Item = &'a [[f64; 3]]> {
    let strip = |point: &[f64; 3]| (x.share(point[0]) * STRIPS) as i64;
    data.chunk_by(move |a, b| strip(a) == strip(b))
}

pub(super) fn points(data: &[[f64; 3]], x: &Axis, y: &Axis) -> Vec<Point> {
    let mut occupied = HashSet::new();
    let visible = data
        .iter()
        .map(|point| (point[0], point[1]))
        .filter(|point| (y.low..=y.high).contains(&point.1));
    visible
        .filter(|point| {
            occupied
                .insert(((x.share(point.0) * GRID.0) as u16, (y.share(point.1) * GRID.1) as u16))
        })
        .collect()
}

/// The pieces of a line that lie within the vertical range.
pub(super) fn line(data: &[[f64; 3]], x: &Axis, y: &Axis) -> Vec<Vec<Point>> {
    let mut kept: Vec<Point> = Vec::new();
    for strip in strips(data, x) {
        let by_height = |&a: &usize, &b: &usize| strip[a][1].total_cmp(&strip[b][1]);
        let (lowest, highest) =
            ((0..strip.len()).min_by(by_height), (0..strip.len()).max_by(by_height));
        let mut corners = [0, lowest.unwrap_or(0), highest.unwrap_or(0), strip.len() - 1];
        corners.sort_unstable();
        kept.extend(corners.map(|index| (strip[index][0], strip[index][1])));
    }
    kept.dedup();
    let mut pieces: Vec<Vec<Point>> = Vec::new();
    for (&from, &to) in kept.iter().zip(kept.iter().skip(1)) {
        if from.1.max(to.1) < y.low || from.1.min(to.1) > y.high {
            continue;
        }
        let [start, end] = [from, to].map(|point| match point.1.clamp(y.low, y.high) {
            height if height == point.1 => point,
            height => (from.0 + (to.0 - from.0) * ((height - from.1) / (to.1 - from.1)), height),
        });
        match pieces.last_mut() {
            Some(piece) if piece.last() == Some(&start) => piece.push(end),
            _ => pieces.push(vec![start, end]),
        }
    }
    pieces
}

/// The outline of a band: along the top and back along the bottom.
pub(super) fn band(data: &[[f64; 3]], x: &Axis) -> Vec<Point> {
    let widest = |a: [f64; 3], b: [f64; 3]| [a[0], a[1].min(b[1]), a[2].max(b[2])];
    let limits: Vec<[f64; 3]> =
        strips(data, x).filter_map(|strip| strip.iter().copied().reduce(widest)).collect();
    let top = limits.iter().map(|limit| (limit[0], limit[2]));
    top.chain(limits.iter().rev().map(|limit| (limit[0], limit[1]))).collect()
}
