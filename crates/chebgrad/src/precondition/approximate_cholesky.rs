//! Approximate Cholesky for diagonally dominant matrices (Kyng and Sachdeva 2016; Gao, Kyng and
//! Spielman 2023).
//!
//! Such a matrix is a graph: xᵀAx = Σ |w| (x_i - sign(w) x_j)² + Σ e_i x_i², with w = -a_ij and e the
//! excess of the diagonal. Eliminating a vertex joins its neighbours in a clique. A random tree with
//! that clique as its mean takes its place, so the edges never grow in number.

use std::ops::Range;

use super::incomplete::Incomplete;
use super::subdomains::Subdomains;
use crate::matrix::{SparseMatrix, Summary};
use crate::monitor::{Monitor, ROWS_BETWEEN_POLLS, poll};
use crate::parallel::*;
use crate::random::Random;
use crate::simd::{Lists, Stage, UnitTriangular, with_room};

const NONE: u32 = u32::MAX;
/// The trees must not depend on the probes, nor on the user's seed, so that workers draw the same.
const SEED: u64 = 0x5eed_7ee5_c401_e5c1;
/// Entries of the factor in one task of a solve. A level with fewer than two tasks is not shared.
const TASK_ENTRIES: usize = 2048;

/// An edge is a link in the lists of both its ends. One that is used up has no weight.
#[derive(Clone, Copy)]
struct Edge {
    ends: [u32; 2],
    next: [u32; 2],
    weight: f64,
}

#[derive(Clone, Copy)]
struct Vertex {
    first_edge: u32,
    /// Counting parallel edges.
    degree: u32,
    /// The last level in which a neighbour was eliminated, and its place in that one's star.
    level: u32,
    place: u32,
    excess: f64,
}

/// An edge of the vertex that is being eliminated, with parallel ones merged into it.
#[derive(Clone, Copy)]
struct Spoke {
    weight: f64,
    neighbor: u32,
    edge: u32,
}

/// A slab with the separator after it, or the separator alone.
struct Graph {
    /// The row of the matrix that each vertex is.
    rows: Vec<u32>,
    vertices: Vec<Vertex>,
    edges: Vec<Edge>,
    random: Random,
    star: Vec<Spoke>,
    /// The weight of each spoke and all after it.
    tails: Vec<f64>,
}

/// The columns that a graph has given, with the row and the pivot of each, level by level.
struct Eliminated {
    columns: Lists,
    pivots: Vec<(u32, f64)>,
    levels: Vec<Range<usize>>,
}

/// `summary` describes A + tI, which must be dominant. None if that is singular, or the monitor cancels.
///
/// Slabs are eliminated in parallel, and what they leave on the rows between them goes last.
pub(super) fn factor(
    matrix: &SparseMatrix<'_>,
    summary: &Summary,
    monitor: Option<&dyn Monitor>,
) -> Option<Incomplete> {
    let (n, subdomains) = (matrix.rows(), Subdomains::new(matrix));
    let (place, separator) = (subdomains.places(), subdomains.separator());
    let graph = |steps: &Range<usize>, shared: &Range<usize>| {
        let rows = [&subdomains.order[steps.clone()], &subdomains.order[shared.clone()]].concat();
        let vertex = |row: u32| match place[row as usize] as usize {
            step if steps.contains(&step) => Some(step - steps.start),
            step => shared.contains(&step).then(|| steps.len() + step - shared.start),
        };
        Graph::new(matrix, summary, rows, steps.clone(), vertex)
    };
    let eliminate = |slab: &Range<usize>| {
        let mut graph = poll(monitor).ok().map(|()| graph(slab, &separator))?;
        Some((graph.eliminate_first(slab.len(), monitor)?, graph))
    };
    let parts: Vec<_> = subdomains.slabs.par_iter().map(eliminate).collect::<Option<_>>()?;
    let (slabs, graphs): (Vec<_>, Vec<_>) = parts.into_iter().unzip();
    let mut last = graph(&separator, &(n..n));
    graphs.into_iter().for_each(|graph| last.absorb(graph));
    let last = last.eliminate_first(separator.len(), monitor)?;

    let mut columns =
        Lists::with_capacity(slabs.iter().chain([&last]).map(|part| part.columns.rows.len()).sum());
    let (mut order, mut scales, mut stages) = (Vec::with_capacity(n), vec![0.0; n], Vec::new());
    for parts in [&slabs[..], &[last]] {
        for level in 0..parts.iter().map(|part| part.levels.len()).max().unwrap_or(0) {
            let first = order.len();
            for (part, steps) in
                parts.iter().filter_map(|part| Some((part, part.levels.get(level)?)))
            {
                columns.append(&part.columns, steps.clone());
                for &(row, pivot) in &part.pivots[steps.clone()] {
                    scales[row as usize] = pivot.sqrt().recip();
                    order.push(row);
                }
            }
            schedule(&columns, first..order.len(), &mut stages);
        }
    }
    let is_regular = scales.iter().all(|scale| scale.is_finite());
    is_regular
        .then(|| Incomplete { lower: UnitTriangular::new(order, columns, stages, true), scales })
}

/// Adds a level as a stage, or joins a small one to the small ones before it.
fn schedule(columns: &Lists, level: Range<usize>, stages: &mut Vec<Stage>) {
    let entries = columns.offsets[level.end] - columns.offsets[level.start];
    let steps = level.len().div_ceil((entries / TASK_ENTRIES).max(1));
    let tasks: Stage =
        level.clone().step_by(steps).map(|at| at..level.end.min(at + steps)).collect();
    match (stages.last_mut().map(Vec::as_mut_slice), tasks.len()) {
        (Some([before]), 1) => before.end = level.end,
        _ => stages.push(tasks),
    }
}

impl Graph {
    /// With the edges and the excess of the first rows, which take these `steps`.
    fn new(
        matrix: &SparseMatrix<'_>,
        summary: &Summary,
        rows: Vec<u32>,
        steps: Range<usize>,
        vertex: impl Fn(u32) -> Option<usize>,
    ) -> Self {
        let own = || rows[..steps.len()].iter().map(|row| *row as usize);
        let empty = Vertex { first_edge: NONE, degree: 0, level: 0, place: 0, excess: 0.0 };
        let mut graph = Self {
            rows: Vec::new(),
            vertices: vec![empty; rows.len()],
            edges: with_room(own().map(|row| matrix.span(row).len()).sum()),
            random: Random::new(SEED, steps.start as u64),
            star: Vec::new(),
            tails: Vec::new(),
        };
        for (v, row) in own().enumerate() {
            graph.vertices[v].excess = (summary.diagonal[row] - summary.radii[row]).max(0.0);
            let (columns, values) = matrix.row(row);
            for (&column, &value) in columns.iter().zip(values) {
                if let Some(other) = vertex(column).filter(|other| *other > v && value != 0.0) {
                    graph.join([v as u32, other as u32], -value);
                }
            }
        }
        Self { rows, ..graph }
    }

    fn join(&mut self, ends: [u32; 2], weight: f64) {
        let next = ends.map(|end| {
            let vertex = &mut self.vertices[end as usize];
            vertex.degree += 1;
            std::mem::replace(&mut vertex.first_edge, self.edges.len() as u32)
        });
        self.edges.push(Edge { ends, next, weight });
    }

    /// Adds what an eliminated slab has left on the separator, which this graph is.
    fn absorb(&mut self, slab: Self) {
        let first = slab.vertices.len() - self.vertices.len();
        for (own, left) in self.vertices.iter_mut().zip(&slab.vertices[first..]) {
            own.excess += left.excess;
        }
        for edge in slab.edges.iter().filter(|edge| edge.weight != 0.0) {
            self.join(edge.ends.map(|end| end - first as u32), edge.weight);
        }
    }

    /// Each level takes vertices of low degree, no two of them neighbours, in the order of memory.
    /// That keeps the fill near that of least degree first, and lets a level be solved in parallel.
    fn eliminate_first(
        &mut self,
        count: usize,
        monitor: Option<&dyn Monitor>,
    ) -> Option<Eliminated> {
        let mut columns = Lists::with_capacity(4 * self.edges.len());
        let (mut pivots, mut levels) = (Vec::with_capacity(count), Vec::new());
        let mut left: Vec<u32> = (0..count as u32).collect();
        while !left.is_empty() {
            let degrees: u64 =
                left.iter().map(|&v| u64::from(self.vertices[v as usize].degree)).sum();
            let (mean_degree, first) = (degrees.div_ceil(left.len() as u64), pivots.len());
            let level = levels.len() as u32 + 1;
            let mut waiting = 0;
            for at in 0..left.len() {
                if at.is_multiple_of(ROWS_BETWEEN_POLLS) {
                    poll(monitor).ok()?;
                }
                let (v, vertex) = (left[at], self.vertices[left[at] as usize]);
                if vertex.level == level || u64::from(vertex.degree) > mean_degree {
                    (left[waiting], waiting) = (v, waiting + 1);
                } else {
                    pivots.push((self.rows[v as usize], self.eliminate(v, level, &mut columns)));
                }
            }
            left.truncate(waiting);
            levels.push(first..pivots.len());
        }
        Some(Eliminated { columns, pivots, levels })
    }

    /// Collects the edges of `v`, lightest first.
    fn gather(&mut self, v: u32, level: u32) {
        let Self { vertices, edges, star, .. } = self;
        star.clear();
        let mut link = vertices[v as usize].first_edge;
        while let Some(edge) = edges.get_mut(link as usize) {
            let (side, index) = (usize::from(edge.ends[1] == v), link);
            let (neighbor, weight) = (edge.ends[1 - side], std::mem::take(&mut edge.weight));
            link = edge.next[side];
            if weight == 0.0 {
                continue;
            }
            let other = &mut vertices[neighbor as usize];
            (other.degree, other.level) = (other.degree - 1, level);
            match star.get_mut(other.place as usize).filter(|spoke| spoke.neighbor == neighbor) {
                Some(spoke) if spoke.weight * weight >= 0.0 => spoke.weight += weight,
                Some(spoke) => {
                    // What cancels between edges of opposite sign ties both ends to ground.
                    let cancelled = 2.0 * spoke.weight.abs().min(weight.abs());
                    spoke.weight += weight;
                    other.excess += cancelled;
                    vertices[v as usize].excess += cancelled;
                }
                None => {
                    other.place = star.len() as u32;
                    star.push(Spoke { weight, neighbor, edge: index });
                }
            }
        }
        star.sort_unstable_by_key(|spoke| spoke.weight.abs().to_bits());
    }

    /// Writes the column of `v`, and returns its pivot.
    fn eliminate(&mut self, v: u32, level: u32, columns: &mut Lists) -> f64 {
        self.gather(v, level);
        let Self { rows, vertices, edges, star, tails, random } = self;
        tails.clear();
        tails.resize(star.len() + 1, 0.0);
        for (k, spoke) in star.iter().enumerate().rev() {
            tails[k] = tails[k + 1] + spoke.weight.abs();
        }
        let excess = vertices[v as usize].excess;
        let pivot = excess + tails[0];
        for (k, &Spoke { weight, neighbor, edge }) in star.iter().enumerate() {
            let share = weight / pivot;
            columns.rows.push(rows[neighbor as usize]);
            columns.values.push(-share as f32);
            vertices[neighbor as usize].excess += share.abs() * excess;
            let joined = share * tails[k + 1];
            if joined == 0.0 || !joined.is_finite() {
                continue;
            }
            // One heavier neighbour, drawn by weight, stands for them all. The edge moves to it.
            let point = random.uniform() * tails[k + 1];
            let drawn = star[k + 1 + tails[k + 2..].partition_point(|&tail| tail > point)];
            let (moved, target) =
                (&mut edges[edge as usize], &mut vertices[drawn.neighbor as usize]);
            let side = usize::from(moved.ends[1] == v);
            moved.ends[side] = drawn.neighbor;
            moved.next[side] = std::mem::replace(&mut target.first_edge, edge);
            moved.weight = joined * drawn.weight.signum();
            target.degree += 1;
            vertices[neighbor as usize].degree += 1;
        }
        columns.offsets.push(columns.rows.len());
        pivot
    }
}
