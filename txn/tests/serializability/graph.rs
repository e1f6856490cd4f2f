//! Which attempts must come before which, closed under transitivity.

/// A set of attempts.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Set(Vec<u64>);

impl Set {
    pub fn empty(attempts: usize) -> Self {
        Self(vec![0; attempts.div_ceil(64)])
    }

    pub fn has(&self, at: usize) -> bool {
        self.0[at / 64] >> (at % 64) & 1 == 1
    }

    pub fn add(&mut self, at: usize) {
        self.0[at / 64] |= 1 << (at % 64);
    }

    pub fn covers(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).all(|(own, other)| other & !own == 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Edge {
    WriteWrite,
    WriteRead,
    ReadWrite,
    /// From a remove to a miss, or from a miss to an insert.
    Predicate,
    RealTime,
}

/// Each attempt, with the edge from it to the next.
pub type Cycle = Vec<(usize, Edge)>;

pub struct Graph {
    pub ancestors: Vec<Set>,
    edges: Vec<Vec<(usize, Edge)>>,
}

impl Graph {
    pub fn new(attempts: usize) -> Self {
        Self { ancestors: vec![Set::empty(attempts); attempts], edges: vec![Vec::new(); attempts] }
    }

    pub fn precedes(&self, first: usize, second: usize) -> bool {
        self.ancestors[second].has(first)
    }

    /// Tells whether the edge orders anything that was not ordered yet.
    pub fn add(&mut self, from: usize, to: usize, edge: Edge) -> Result<bool, Cycle> {
        if from == to || self.precedes(from, to) {
            return Ok(false);
        }
        if self.precedes(to, from) {
            return Err(self.cycle(from, to, edge));
        }
        self.edges[from].push((to, edge));
        let mut gained = self.ancestors[from].clone();
        gained.add(from);
        for (at, set) in self.ancestors.iter_mut().enumerate() {
            if at == to || set.has(to) {
                set.0.iter_mut().zip(&gained.0).for_each(|(own, new)| *own |= new);
            }
        }
        Ok(true)
    }

    fn cycle(&self, from: usize, mut at: usize, closing: Edge) -> Cycle {
        let mut cycle = vec![(from, closing)];
        while at != from {
            let leads_back = |step: &&(usize, Edge)| step.0 == from || self.precedes(step.0, from);
            let &(next, edge) = self.edges[at].iter().find(leads_back).expect("there is a path");
            cycle.push((at, edge));
            at = next;
        }
        cycle
    }
}
