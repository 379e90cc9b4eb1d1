//! Waiting lists at *hubs*: places with so many transitions that a firing cannot notify them all. A
//! transition waits only at a hub that blocks it, so idle transitions cost nothing.

use super::words::{Word, Words};
use crate::net::rows::Rows;

/// A transition's possible entry in one waiting list. A hub has a list for a rise of its tokens,
/// and one for a fall.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Waiter {
    /// The row to notify.
    pub row: u32,
    pub list: u32,
    /// Only for the rise of an input place.
    pub needs: Option<Need>,
    /// Whether the change matters to a transition that has all its tokens.
    pub when_supplied: bool,
}

/// The tokens that an input arc needs, and the address of its place.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Need {
    pub address: u32,
    pub count: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Hubs {
    /// By transition, if there is any hub.
    pub waiters: Rows<Waiter>,
    pub lists: u32,
}

#[derive(Debug, Clone)]
pub(crate) struct WaitingLists {
    /// By waiter.
    is_waiting: Vec<bool>,
    /// Numbers of waiters.
    lists: Vec<Vec<u32>>,
}

impl WaitingLists {
    pub fn new(hubs: &Hubs) -> Self {
        let is_waiting = vec![false; hubs.waiters.items().len()];
        Self { is_waiting, lists: vec![Vec::new(); hubs.lists as usize] }
    }

    #[inline]
    pub fn clear(&mut self) {
        for list in &mut self.lists {
            list.drain(..).for_each(|waiter| self.is_waiting[waiter as usize] = false);
        }
    }

    /// Lets a transition wait at the first hub at which it lacks tokens, or if it lacks none, for
    /// every change that matters to it.
    pub fn wait(&mut self, hubs: &Hubs, transition: u32, words: &[Word]) {
        let (own, waiters) = (hubs.waiters.range(transition), hubs.waiters.items());
        let mut join = |waiter: usize| {
            if !std::mem::replace(&mut self.is_waiting[waiter], true) {
                self.lists[waiters[waiter].list as usize].push(waiter as u32);
            }
        };
        let lacks = |need: Need| words.read(need.address) < need.count.into();
        match own.clone().find(|&waiter| waiters[waiter].needs.is_some_and(lacks)) {
            Some(waiter) => join(waiter),
            None => own.filter(|&waiter| waiters[waiter].when_supplied).for_each(join),
        }
    }

    /// Empties a list, and adds the rows of its transitions to `woken`.
    pub fn wake(&mut self, hubs: &Hubs, list: u32, woken: &mut Vec<u32>) {
        for waiter in self.lists[list as usize].drain(..) {
            self.is_waiting[waiter as usize] = false;
            woken.push(hubs.waiters.items()[waiter as usize].row);
        }
    }
}
