//! Arcs as a sparse matrix that is stored by diagonals.
//!
//! The members of a family are numbered alike, so their arcs mostly lead from one stretch of an
//! array to a stretch of another. Such a band needs no index, and is a plain vector loop.

/// A shorter band is not worth the loop.
const LEAST_BAND: usize = 8;

#[derive(Debug, Clone, Copy)]
pub(super) struct Link {
    pub to: u32,
    pub from: u32,
    pub count: u32,
}

#[derive(Debug, Default)]
pub(super) struct Arcs {
    /// The first link of each, and how many there are.
    bands: Vec<(Link, u32)>,
    singles: Vec<Link>,
}

impl FromIterator<Link> for Arcs {
    fn from_iter<I: IntoIterator<Item = Link>>(links: I) -> Self {
        let (mut links, mut arcs) = (Vec::from_iter(links), Self::default());
        let diagonal = |link: &Link| (link.from.wrapping_sub(link.to), link.count);
        links.sort_unstable_by_key(|link| (diagonal(link), link.to));
        for band in links.chunk_by(|a, b| diagonal(a) == diagonal(b) && a.to + 1 == b.to) {
            match band.len() {
                ..LEAST_BAND => arcs.singles.extend(band),
                length => arcs.bands.push((band[0], length as u32)),
            }
        }
        arcs.singles.sort_unstable_by_key(|link| link.to);
        arcs
    }
}

impl Arcs {
    pub fn is_empty(&self) -> bool {
        self.bands.is_empty() && self.singles.is_empty()
    }

    /// Calls `apply` with both ends and the count of each arc, and says whether any call returned true.
    #[inline(always)]
    pub fn apply<A, B: Copy>(
        &self,
        to: &mut [A],
        from: &[B],
        apply: impl Fn(&mut A, B, u32) -> bool,
    ) -> bool {
        let mut any = false;
        for &(first, length) in &self.bands {
            let to = &mut to[first.to as usize..][..length as usize];
            let ends = to.iter_mut().zip(&from[first.from as usize..][..length as usize]);
            // A count of 1 gets a loop of its own, without multiplication or division.
            any |= match first.count {
                1 => ends.fold(false, |any, (to, &from)| any | apply(to, from, 1)),
                count => ends.fold(false, |any, (to, &from)| any | apply(to, from, count)),
            };
        }
        for link in &self.singles {
            any |= apply(&mut to[link.to as usize], from[link.from as usize], link.count);
        }
        any
    }
}
