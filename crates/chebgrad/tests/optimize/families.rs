//! Problems with many parameters, built so that a drawn θ is their optimum.

use chebgrad::optimize::{NullSpace, Options, Problem};
use chebgrad::{
    DenseMatrix, Differentiable, Entries, Function, Method, Random, Result, SparseMatrix,
    Symmetric, Weighted, spectral_sum_gradient,
};

#[allow(clippy::large_enum_variant, reason = "a test has one at a time")]
pub enum Family {
    Weighted(Weighted<'static>),
    Entries(Entries),
}

type Projection = Box<dyn FnMut(&mut [f64], f64)>;

/// −log det A(θ), or tr A(θ)⁻¹.
pub struct Objective {
    pub family: Family,
    pub function: Function,
    pub is_graph: bool,
    pub projection: Option<Projection>,
}

impl Objective {
    pub fn new(family: Family) -> Self {
        Self { family, function: Function::Log, is_graph: false, projection: None }
    }

    /// The sum with its weight, and its gradient.
    pub fn exact(&mut self, theta: &[f64]) -> (f64, Vec<f64>) {
        let (function, weight) = (self.function(), self.weight());
        let options = chebgrad::Options::default().method(Method::Exact);
        let operator = self.operator(theta).unwrap();
        let (sum, gradient) = spectral_sum_gradient(&*operator, &function, &options).unwrap();
        (weight * sum.value, gradient.iter().map(|slope| weight * slope).collect())
    }
}

impl Problem for Objective {
    fn function(&self) -> Function {
        self.function.clone()
    }

    fn weight(&self) -> f64 {
        if matches!(self.function, Function::Log) { -1.0 } else { 1.0 }
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        Ok(match &mut self.family {
            Family::Weighted(family) => family.set_theta(theta).map(|()| Box::new(&*family))?,
            Family::Entries(family) => family.set_theta(theta).map(|()| Box::new(&*family))?,
        })
    }

    fn null_space(&self) -> Option<NullSpace> {
        self.is_graph.then_some(NullSpace::OfLaplacian)
    }

    fn project(&mut self, theta: &mut [f64], step: f64) -> Result<()> {
        self.projection.iter_mut().for_each(|project| project(theta, step));
        Ok(())
    }
}

pub fn normals(random: &mut Random, count: usize) -> Vec<f64> {
    (0..count).map(|_| random.normal()).collect()
}

pub fn identity(n: usize, scale: f64) -> Symmetric<'static> {
    let entries: Vec<_> = (0..n as u32).map(|i| (i, i, scale)).collect();
    Symmetric::new(SparseMatrix::from_triplets(n, n, &entries).unwrap()).unwrap()
}

pub fn grid(side: u32, dimensions: u32) -> Vec<[u32; 2]> {
    let along = |stride: u32| {
        let nodes = (0..side.pow(dimensions)).filter(move |i| i / stride % side + 1 < side);
        nodes.map(move |i| [i, i + stride])
    };
    (0..dimensions).flat_map(|axis| along(side.pow(axis))).collect()
}

pub fn incidence(edges: &[[u32; 2]]) -> SparseMatrix<'static> {
    let n = 1 + *edges.iter().flatten().max().unwrap() as usize;
    let entries = (0..).zip(edges).flat_map(|(row, &[i, j])| [(row, i, 1.0), (row, j, -1.0)]);
    SparseMatrix::from_triplets(edges.len(), n, &entries.collect::<Vec<_>>()).unwrap()
}

pub fn experiments(random: &mut Random, count: usize, n: usize) -> DenseMatrix<'static> {
    DenseMatrix::new(count, n, normals(random, count * n)).unwrap()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Edges,
    EdgesWithTotal,
    Resistance,
    Design,
    Precision,
    Lasso,
}

pub struct Case {
    pub objective: Objective,
    pub start: Vec<f64>,
    pub best: Vec<f64>,
    pub linear: Vec<f64>,
    pub l1: Vec<f64>,
    kind: Kind,
}

impl Case {
    /// On a grid, of whose edges a fifth have no weight at the optimum.
    pub fn new(kind: Kind, (side, dimensions): (u32, u32), seed: u64) -> Self {
        let (mut random, edges) = (Random::new(seed, 0), grid(side, dimensions));
        let (n, count) = (side.pow(dimensions) as usize, edges.len());
        let (spread, shift) = (0.3 + 0.7 * random.uniform(), 0.03f64.powf(random.uniform()));
        let mut best = normals(&mut random, count);
        best.iter_mut().for_each(|x| *x = f64::from(random.uniform() > 0.2) * (spread * *x).exp());
        let (mut start, mut l1) = (vec![1.0; count], vec![0.0; count]);
        let family = match kind {
            Kind::Design => {
                let rows = experiments(&mut random, count, 2 * side as usize);
                Family::Weighted(Weighted::new(rows, None).unwrap())
            }
            Kind::Precision | Kind::Lasso => {
                let mut entries: Vec<_> = (0..n as u32).map(|i| (i, i, shift)).collect();
                for (&[i, j], &weight) in edges.iter().zip(&best) {
                    entries.extend([(i, i, weight), (j, j, weight), (i, j, -weight)]);
                }
                let upper = SparseMatrix::from_triplets(n, n, &entries).unwrap();
                let family = Entries::new(&upper).unwrap();
                best = upper.values().to_vec();
                start = family.positions().map(|(i, j)| f64::from(i == j)).collect();
                l1 = start
                    .iter()
                    .map(|on| f64::from(kind == Kind::Lasso) * 0.05 * (1.0 - on))
                    .collect();
                Family::Entries(family)
            }
            _ => Family::Weighted(
                Weighted::new(incidence(&edges), Some(identity(n, shift))).unwrap(),
            ),
        };
        let mut objective = Objective::new(family);
        if kind == Kind::Resistance {
            objective.function = Function::Inverse;
        }
        let has_limit = !matches!(kind, Kind::Precision | Kind::Lasso);
        let cost = |((slope, &x), penalty): ((f64, &f64), &f64)| {
            let slack = 0.2 + 0.6 * random.uniform();
            match x == 0.0 {
                true if has_limit => -slope * (1.0 + slack),
                true => penalty * (slack - 0.5) - slope,
                false => -slope - penalty * x.signum(),
            }
        };
        let linear = objective.exact(&best).1.into_iter().zip(&best).zip(&l1).map(cost).collect();
        Self { objective, start, best, linear, l1, kind }
    }

    pub fn options(&self) -> Options<'static> {
        let options = Options::default().linear(self.linear.clone());
        match self.kind {
            Kind::Edges | Kind::Resistance => options.limits(vec![0.0], vec![f64::INFINITY]),
            Kind::EdgesWithTotal | Kind::Design => options.total(self.best.iter().sum()),
            Kind::Precision | Kind::Lasso => options.l1(self.l1.clone()),
        }
    }

    pub fn value(&mut self, theta: &[f64]) -> f64 {
        let parts = theta.iter().zip(&self.linear).zip(&self.l1);
        self.objective.exact(theta).0 + parts.map(|((x, c), l1)| c * x + l1 * x.abs()).sum::<f64>()
    }

    pub fn gap(&mut self, theta: &[f64]) -> f64 {
        self.value(theta) - self.value(&self.best.clone())
    }
}
