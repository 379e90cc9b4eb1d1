//! The number of each process: its position among the members of all tasks.

use std::sync::Arc;

use crate::plan::Plan;
use crate::plan::blocks::NO_BLOCK;
use crate::plan::node_order::Node;
use crate::plan::partition::{Member, Partition};

/// A partitioned net, and the process of each of its places, transitions and blocks.
pub(crate) struct Directory {
    pub plan: Arc<Plan>,
    pub partition: Arc<Partition>,
    pub of_place: Vec<u32>,
    pub of_transition: Vec<u32>,
    pub of_block: Vec<u32>,
    /// The task of each process.
    pub tasks: Vec<u32>,
}

impl Directory {
    pub fn new(plan: &Arc<Plan>, partition: &Arc<Partition>) -> Self {
        let has_nodes = partition.tasks.items().iter().any(|x| matches!(x, Member::Node(_)));
        let nodes = |count: usize| vec![0; if has_nodes { count } else { 0 }];
        let mut directory = Self {
            plan: Arc::clone(plan),
            partition: Arc::clone(partition),
            of_place: nodes(plan.model.tokens.len()),
            of_transition: nodes(plan.model.transitions.len()),
            of_block: vec![0; partition.blocks.len()],
            tasks: Vec::new(),
        };
        for task in 0..partition.tasks.len() as u32 {
            for member in &partition.tasks[task] {
                let process = directory.tasks.len() as u32;
                directory.tasks.push(task);
                match *member {
                    Member::Node(Node::Place(place)) => {
                        directory.of_place[place as usize] = process
                    }
                    Member::Node(Node::Transition(t)) => {
                        directory.of_transition[t as usize] = process
                    }
                    Member::Block(block) => directory.of_block[block as usize] = process,
                    Member::Observer(_) => {}
                }
            }
        }
        directory
    }

    /// The task of a block, which must not be [`NO_BLOCK`].
    pub fn task_of(&self, block: u32) -> usize {
        debug_assert_ne!(block, NO_BLOCK);
        self.tasks[self.of_block[block as usize] as usize] as usize
    }
}
