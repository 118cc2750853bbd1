//! Which lanes of a block enter a gradient.
//!
//! A few probes may all agree by chance, and their spread then shows nothing. The block has room for
//! more at no cost, but its sums can be kept apart only by groups. So the few leave a group to spare ones.

use serde::{Deserialize, Serialize};

use crate::block::{Block, LANES};
use crate::simd::GROUPS;

/// So many random signs are all the same in under 1% of draws.
const ENOUGH_PROBES: usize = 8;
/// The probes that fit in all groups but the last.
const SEATS: usize = LANES - LANES / GROUPS;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Seating {
    pub counted: usize,
    has_spares: bool,
}

impl Seating {
    /// The first so many of a block's `probes` count.
    pub fn new(counted: usize, probes: usize) -> Self {
        Self { counted, has_spares: counted < ENOUGH_PROBES && probes == LANES }
    }

    pub fn lane(self, probe: usize) -> usize {
        match probe {
            _ if !self.has_spares => probe,
            ..SEATS => probe + probe / (GROUPS - 1),
            _ => GROUPS * (probe - SEATS + 1) - 1,
        }
    }

    /// The block with each probe in its lane, if any has to move.
    pub fn arrange(self, probes: &Block) -> Option<Block> {
        let mut seated = self.has_spares.then(|| probes.clone())?;
        seated.fill_rows(|row, lanes| {
            probes.row(row).iter().enumerate().for_each(|(probe, &x)| lanes[self.lane(probe)] = x);
        });
        Some(seated)
    }

    /// Whether a group's probes serve only to show the spread.
    pub fn is_spare(self, group: usize) -> bool {
        self.has_spares && group >= self.counted.min(GROUPS - 1)
    }

    /// The lanes of a block of this `width` that neither count nor are spare.
    pub fn idle(self, width: usize) -> Vec<usize> {
        let others = (self.counted..width).map(|probe| self.lane(probe));
        others.filter(|lane| !self.is_spare(lane % GROUPS)).collect()
    }

    pub fn probes_in(self, group: usize) -> usize {
        LANES / GROUPS - self.idle(LANES).iter().filter(|&lane| lane % GROUPS == group).count()
    }
}
