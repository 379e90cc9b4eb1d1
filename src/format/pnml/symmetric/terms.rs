//! The terms of a symmetric net, from the `structure` of its labels.

use roxmltree::Node;

use super::sorts::{Sorts, only_child};
use crate::format::colour::Meaning;
use crate::format::dialect::fill;
use crate::format::import::{number, unsupported};
use crate::format::xml::Element;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::formula::{ColourOp, Term};

const BINARY: [(&str, Binary); 11] = [
    ("equality", Binary::Equal),
    ("inequality", Binary::Unequal),
    ("lessthan", Binary::Less),
    ("lt", Binary::Less),
    ("lessthanorequal", Binary::AtMost),
    ("leq", Binary::AtMost),
    ("greaterthan", Binary::Greater),
    ("gt", Binary::Greater),
    ("greaterthanorequal", Binary::AtLeast),
    ("geq", Binary::AtLeast),
    ("mod", Binary::Remainder),
];
const CHAINS: [(&str, Binary); 4] = [
    ("and", Binary::And),
    ("or", Binary::Or),
    ("addition", Binary::Add),
    ("mult", Binary::Multiply),
];
/// Those of two operands that our language spells otherwise.
const TEMPLATES: [(&str, &str); 3] =
    [("imply", "!_0 || _1"), ("subtraction", "_0 - _1"), ("div", "floor(_0 / _1)")];

impl<'a> Sorts<'a> {
    pub fn term(&mut self, node: Node<'a, 'a>) -> Result<Term, Problem> {
        let operands = node.all("subterm").map(|subterm| self.term(only_child(subterm)?));
        let (at, operands) = (node.at(), operands.collect::<Result<Vec<_>, _>>()?);
        match node.tag() {
            "variable" => Ok(Term::name(at, node.need("refvariable")?)),
            "useroperator" => {
                let id = node.need("declaration")?;
                Ok(match self.constants.get(id) {
                    Some(&(class, position)) => {
                        Term::colour(at, ColourOp::Constant { class, position }, operands)
                    }
                    None if operands.is_empty() => Term::name(at, id),
                    None => Term::call(at, id, operands),
                })
            }
            "numberconstant" | "finiteintrangeconstant" => {
                Ok(Term::number(at, number(at, node.need("value")?)?))
            }
            "booleanconstant" => Ok(Term::number(at, f64::from(node.need("value")? == "true"))),
            "all" => {
                // The name keeps the sort, which tells how many components of a tuple it fills.
                let (name, domain) =
                    (format!("all of the sort at {at}"), self.sort(only_child(node)?)?);
                self.net.declarations.declare(&name, Meaning::Domain(domain))?;
                Ok(Term::name(at, &name))
            }
            operator => operation(at, operator, operands),
        }
    }

    pub fn add_operator(&mut self, node: Node<'a, 'a>) -> Result<(), Problem> {
        let declared = node.all("parameter").flat_map(|parameter| parameter.all("variabledecl"));
        let parameters =
            declared.map(|x| x.need("id").map(String::from)).collect::<Result<_, _>>()?;
        let body = self.term(only_child(node.child("def").unwrap_or(node))?)?;
        let added = self
            .net
            .declarations
            .declare(node.need("id")?, Meaning::Definition { parameters, body });
        added.map_err(|problem| problem.or_at(node.at()))
    }
}

fn operation(at: usize, operator: &str, mut operands: Vec<Term>) -> Result<Term, Problem> {
    let find = |known: &[(&str, Binary)]| known.iter().find(|x| x.0 == operator).map(|x| x.1);
    let template = TEMPLATES.iter().find(|x| x.0 == operator);
    let op = match (operator, operands.len()) {
        (_, 1..) if let Some(op) = find(&CHAINS) => return Ok(Term::chain(op, operands)),
        (_, 2) if let Some(op) = find(&BINARY) => {
            return Ok(Term::binary(op, operands.remove(0), operands.remove(0)));
        }
        (_, 2) if let Some((_, template)) = template => return Ok(fill(at, template, &operands)),
        ("not", 1) => return Ok(Term::unary(Unary::Not, operands.remove(0))),
        ("tuple" | "dotconstant", _) => ColourOp::Tuple,
        ("add" | "empty", _) | ("numberof" | "subtract", 1) => ColourOp::Sum,
        ("successor", 1) => ColourOp::Step(1),
        ("predecessor", 1) => ColourOp::Step(-1),
        ("cardinality", 1) => ColourOp::Size,
        ("numberof" | "scalarproduct" | "subtract", 2..) => {
            let rest = Term::colour(at, ColourOp::Sum, operands.split_off(1));
            operands.push(rest);
            if operator == "subtract" { ColourOp::Difference } else { ColourOp::Scale }
        }
        (_, count) => {
            return Err(unsupported(at, format!("this is `{operator}` with {count} operands")));
        }
    };
    Ok(Term::colour(at, op, operands))
}
