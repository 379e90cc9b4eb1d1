//! The declarations of a symmetric net: sorts, partitions, variables and operators.

use hashbrown::{HashMap, HashSet};
use roxmltree::Node;

use crate::format::colour::{Class, ClassKind, ColouredNet, Meaning};
use crate::format::import::{number, unsupported};
use crate::format::xml::Element;
use crate::net::delay::whole;
use crate::net::error::Problem;
use crate::net::formula::MAX_DEPTH;

/// A net under construction, and what the ids of its file mean.
pub(super) struct Sorts<'a> {
    pub net: ColouredNet,
    /// The class and the position of each constant.
    pub constants: HashMap<&'a str, (u32, u32)>,
    named: HashMap<&'a str, Node<'a, 'a>>,
    /// The classes of whole numbers, by their ends. A file repeats them wherever it needs one.
    ranges: HashMap<(i64, i64), u32>,
}

/// What a user would call something: its name if that is fit for an index, and else its id.
fn label<'a>(node: Node<'a, 'a>) -> Result<&'a str, Problem> {
    node.get("name")
        .filter(|name| !name.contains([',', '[', ']']))
        .map_or_else(|| node.need("id"), Ok)
}

pub(super) fn only_child<'a>(node: Node<'a, 'a>) -> Result<Node<'a, 'a>, Problem> {
    let child = node.elements().next();
    child.ok_or_else(|| Problem::at(node.at(), format!("this `{}` is empty", node.tag())))
}

impl<'a> Sorts<'a> {
    /// Reads all but the operators. Declarations may refer to later ones.
    pub fn new(declarations: &[Node<'a, 'a>]) -> Result<Self, Problem> {
        let all =
            |tag: &'static str| declarations.iter().copied().filter(move |node| node.tag() == tag);
        let named = all("namedsort").map(|node| Ok((node.need("id")?, node)));
        let (net, constants, ranges) = Default::default();
        let mut sorts =
            Self { net, constants, named: named.collect::<Result<_, Problem>>()?, ranges };
        for node in all("namedsort") {
            sorts.named_sort(node, 0).map_err(|problem| problem.or_at(node.at()))?;
        }
        for element in all("partition").flat_map(|partition| partition.all("partitionelement")) {
            sorts.add_partition_element(element).map_err(|problem| problem.or_at(element.at()))?;
        }
        for node in all("variabledecl") {
            let domain = sorts.sort(only_child(node)?)?;
            let added =
                sorts.net.declarations.add_variable(node.need("id")?, label(node)?, &domain);
            added.map_err(|problem| problem.or_at(node.at()))?;
        }
        Ok(sorts)
    }

    /// The classes of a sort's components.
    pub fn sort(&mut self, node: Node<'a, 'a>) -> Result<Vec<u32>, Problem> {
        self.sort_named(node, None, 0)
    }

    fn named_sort(&mut self, node: Node<'a, 'a>, depth: usize) -> Result<Vec<u32>, Problem> {
        let id = node.need("id")?;
        if let Some(Meaning::Domain(known)) = self.net.declarations.meaning(id) {
            return Ok(known.clone());
        }
        let domain = self.sort_named(only_child(node)?, Some(label(node)?), depth + 1)?;
        self.net.declarations.declare(id, Meaning::Domain(domain.clone())).map(|()| domain)
    }

    fn sort_named(
        &mut self,
        node: Node<'a, 'a>,
        name: Option<&str>,
        depth: usize,
    ) -> Result<Vec<u32>, Problem> {
        let at = node.at();
        let domain = match node.tag() {
            _ if depth > MAX_DEPTH => {
                Err(Problem::new("its sorts nest too deeply; does one contain itself?"))
            }
            "dot" => Ok(Vec::new()),
            "usersort" => match self.named.get(node.need("declaration")?) {
                Some(&named) => self.named_sort(named, depth),
                None => Err(Problem::new(format!(
                    "there is no named sort `{}`",
                    node.need("declaration")?
                ))),
            },
            "productsort" => {
                let factors =
                    node.elements().map(|factor| self.sort_named(factor, None, depth + 1));
                let factors = factors.collect::<Result<Vec<_>, _>>()?;
                self.net.declarations.product(factors.concat())
            }
            "cyclicenumeration" | "finiteenumeration" => {
                self.enumeration(node, name).map(|x| vec![x])
            }
            "finiteintrange" => self.range(node, name).map(|class| vec![class]),
            "bool" => {
                let mut class = Class::new("Bool", ClassKind::Integers, false);
                class.add_with_value("false", 0.0).and(class.add_with_value("true", 1.0))?;
                self.net.declarations.add_class(class).map(|class| vec![class])
            }
            other => {
                Err(unsupported(at, format!("the sort `{other}` is not that of a symmetric net")))
            }
        };
        domain.map_err(|problem| problem.or_at(at))
    }

    fn enumeration(&mut self, node: Node<'a, 'a>, name: Option<&str>) -> Result<u32, Problem> {
        let wraps = node.tag() == "cyclicenumeration";
        let mut class = Class::new(name.unwrap_or("enumeration"), ClassKind::Enumeration, wraps);
        let (constants, mut seen) = (node.all("feconstant"), HashSet::new());
        let are_distinct =
            constants.clone().all(|constant| label(constant).is_ok_and(|x| seen.insert(x)));
        let number = self.net.declarations.classes.len() as u32;
        for constant in constants {
            let id = constant.need("id")?;
            let position = class.add(if are_distinct { label(constant)? } else { id })?;
            if self.constants.insert(id, (number, position)).is_some() {
                return Err(Problem::at(constant.at(), format!("the id `{id}` is used twice")));
            }
        }
        self.net.declarations.add_class(class)
    }

    fn range(&mut self, node: Node<'a, 'a>, name: Option<&str>) -> Result<u32, Problem> {
        let end = |key: &str| {
            whole("the end of a range", number(node.at(), node.need(key)?)?, -1e15, 1e15)
                .map_err(Problem::new)
        };
        let (first, last) = (end("start")? as i64, end("end")? as i64);
        if let Some(&class) = self.ranges.get(&(first, last)) {
            return Ok(class);
        }
        self.net.declarations.reserve_colours((last - first + 1) as f64)?;
        let ends = format!("{first}..{last}");
        let mut class = Class::new(name.unwrap_or(&ends), ClassKind::Integers, false);
        (first..=last).try_for_each(|value| {
            class.add_with_value(&value.to_string(), value as f64).map(drop)
        })?;
        self.net
            .declarations
            .add_class(class)
            .inspect(|&class| _ = self.ranges.insert((first, last), class))
    }

    fn add_partition_element(&mut self, element: Node<'a, 'a>) -> Result<(), Problem> {
        let partition = element.parent_element().expect("it was found in one");
        let &[class] = &self.sort(only_child(partition)?)?[..] else {
            return Err(Problem::new("only a sort that is no product can have a partition"));
        };
        let position = |member: Node<'a, 'a>| {
            let by_id = member.get("declaration").and_then(|id| self.constants.get(id));
            let by_value =
                || self.net.declarations.classes[class as usize].colours.find(member.get("value")?);
            let found = by_id
                .filter(|(own, _)| *own == class)
                .map(|&(_, position)| position)
                .or_else(by_value);
            found.ok_or_else(|| {
                Problem::at(member.at(), "this is no constant of the partition's sort")
            })
        };
        let mut positions = element.elements().map(position).collect::<Result<Vec<_>, _>>()?;
        positions.sort_unstable();
        positions.dedup();
        self.net.declarations.add_subclass(element.need("id")?, class, positions)
    }
}
