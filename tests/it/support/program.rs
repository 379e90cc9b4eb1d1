//! An interpreter for the pseudo-code of a reduction.

use std::collections::HashMap;

use parapetri::{Condition, Program, Statement};

/// What the lines and the cases of a program mean.
pub trait World {
    fn run(&mut self, line: &str);
    fn holds(&mut self, cases: &[String]) -> bool;
}

struct Interpreter<'a, W> {
    world: &'a mut W,
    flags: HashMap<usize, u32>,
    /// Loops of a chance can go on for very long when they are nested.
    fuel: u32,
}

/// Runs the prologue, and then the cycle for so many statements.
pub fn execute(program: &Program, world: &mut impl World, fuel: u32) {
    let mut interpreter = Interpreter { world, flags: HashMap::new(), fuel };
    if interpreter.block(&program.prologue).is_some() {
        while interpreter.block(&program.cycle).is_some() {}
    }
}

impl<W: World> Interpreter<'_, W> {
    fn holds(&mut self, condition: &Condition) -> bool {
        let any_raised = |flags: &[usize]| flags.iter().any(|flag| self.flags.get(flag) > Some(&0));
        any_raised(&condition.flags)
            || (!any_raised(&condition.unless)
                && !condition.cases.is_empty()
                && self.world.holds(&condition.cases))
    }

    fn block(&mut self, statements: &[Statement]) -> Option<()> {
        self.fuel = self.fuel.checked_sub(1 + statements.len() as u32)?;
        for statement in statements {
            match statement {
                Statement::Run(line) => self.world.run(line),
                Statement::Raise(flag) => *self.flags.entry(*flag).or_default() += 1,
                Statement::Lower(flag) => *self.flags.get_mut(flag).unwrap() -= 1,
                Statement::If { arms, otherwise } => {
                    let arm = arms.iter().find(|arm| self.holds(&arm.0));
                    self.block(arm.map_or(otherwise, |arm| &arm.1))?;
                }
                Statement::Loop { before, condition, after } => {
                    while self.block(before).map(|()| self.holds(condition))? {
                        self.block(after)?;
                    }
                }
                other => panic!("{other:?}"),
            }
        }
        Some(())
    }
}
