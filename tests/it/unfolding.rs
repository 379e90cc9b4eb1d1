//! Random coloured nets, against an unfolding that tries every binding and leaves none out.

use parapetri::Solver;

use crate::colours::escaped;
use crate::greatspn::project;
use crate::support::net;
use crate::support::random_net::Dice;

const VARIABLES: [&str; 3] = ["x", "y", "z"];
/// The number of components of each place.
const PLACES: [usize; 4] = [1, 1, 2, 3];

/// A constant, or a variable moved along the circle of colours.
#[derive(Clone, Copy)]
enum Colour {
    Constant(usize),
    Variable { number: usize, step: isize },
}

impl Colour {
    fn random(dice: &mut Dice) -> Self {
        match dice.one_in(6) {
            true => Self::Constant(dice.below(2)),
            false => Self::Variable { number: dice.below(3), step: dice.pick(&[0, 0, 0, 1, -1]) },
        }
    }

    fn text(self) -> String {
        match self {
            Self::Constant(colour) => format!("c{colour}"),
            Self::Variable { number, step } => {
                format!("{}{}", VARIABLES[number], ["--", "", "++"][(step + 1) as usize])
            }
        }
    }

    fn value(self, binding: [usize; 3], size: usize) -> usize {
        match self {
            Self::Constant(colour) => colour,
            Self::Variable { number, step } => {
                (binding[number] + size).wrapping_add_signed(step) % size
            }
        }
    }
}

/// One token of a place.
struct Token {
    place: usize,
    colours: Vec<Colour>,
}

impl Token {
    fn random(dice: &mut Dice, place: usize) -> Self {
        Self { place, colours: (0..PLACES[place]).map(|_| Colour::random(dice)).collect() }
    }

    fn tuple(&self) -> String {
        let colours = Vec::from_iter(self.colours.iter().map(|x| x.text()));
        escaped(&format!("<{}>", colours.join(",")))
    }

    fn member(&self, binding: [usize; 3], size: usize) -> String {
        let colours = self.colours.iter().map(|x| x.value(binding, size).to_string());
        format!("P{}[{}]", self.place, Vec::from_iter(colours).join(","))
    }
}

/// It moves one token, so the net is bounded.
struct Transition {
    input: Token,
    output: Token,
    inhibitor: Option<Token>,
    /// Two colours, and whether they must be equal. All must hold, or with `is_any` one.
    comparisons: Vec<(Colour, Colour, bool)>,
    is_any: bool,
}

impl Transition {
    fn random(dice: &mut Dice, from: usize) -> Self {
        let (to, other) = (dice.below(PLACES.len()), dice.below(PLACES.len()));
        let variable = |dice: &mut Dice| Colour::Variable { number: dice.below(3), step: 0 };
        Self {
            input: Token::random(dice, from),
            output: Token::random(dice, to),
            inhibitor: dice.one_in(4).then(|| Token::random(dice, other)),
            comparisons: (0..dice.below(3))
                .map(|_| (variable(dice), Colour::random(dice), dice.one_in(2)))
                .collect(),
            is_any: dice.one_in(3),
        }
    }

    fn coloured(&self, name: &str) -> (String, String) {
        let comparisons = self.comparisons.iter().map(|&(left, right, is_equal)| {
            format!("{} {} {}", left.text(), if is_equal { "==" } else { "!=" }, right.text())
        });
        let guard = Vec::from_iter(comparisons).join(if self.is_any { " || " } else { " && " });
        let arc = |kind: &str, token: &Token| {
            let (place, tuple) = (format!("P{}", token.place), token.tuple());
            let (tail, head) = if kind == "OUTPUT" { (name, &*place) } else { (&*place, name) };
            format!(r#"<arc kind="{kind}" tail="{tail}" head="{head}" mult="{tuple}"/>"#)
        };
        let inhibitor = self.inhibitor.as_ref().map(|token| arc("INHIBITOR", token));
        (
            format!(
                r#"<transition name="{name}" nservers="1" type="EXP" guard="{}"/>"#,
                escaped(&guard)
            ),
            arc("INPUT", &self.input)
                + &arc("OUTPUT", &self.output)
                + &inhibitor.unwrap_or_default(),
        )
    }

    fn uses(&self, variable: usize) -> bool {
        let tokens = [&self.input, &self.output].into_iter().chain(&self.inhibitor);
        let compared = self.comparisons.iter().flat_map(|&(left, right, _)| [left, right]);
        let mut colours = tokens.flat_map(|token| token.colours.iter().copied()).chain(compared);
        colours
            .any(|colour| matches!(colour, Colour::Variable { number, .. } if number == variable))
    }

    fn unfolded(&self, name: &str, size: usize) -> String {
        let mut text = String::new();
        for number in 0..size.pow(3) {
            let binding = [number % size, number / size % size, number / size / size];
            let mut truths = self.comparisons.iter().map(|&(left, right, is_equal)| {
                (left.value(binding, size) == right.value(binding, size)) == is_equal
            });
            let holds = match self.is_any && !self.comparisons.is_empty() {
                true => truths.any(|truth| truth),
                false => truths.all(|truth| truth),
            };
            if holds && (0..3).all(|variable| binding[variable] == 0 || self.uses(variable)) {
                let member = |token: &Token| token.member(binding, size);
                let inhibitor = self.inhibitor.as_ref().map(|x| format!("inhibit {}", member(x)));
                text += &format!(
                    "transition {name}_{number} {{ delay exponential(rate = 1); in {}; out {}; {} }}\n",
                    member(&self.input),
                    member(&self.output),
                    inhibitor.unwrap_or_default()
                );
            }
        }
        text
    }
}

/// The coloured net and its full unfolding. With 11 colours, `P3` is large enough to be pruned.
fn random_pair(seed: u64) -> (String, String) {
    let mut dice = Dice::new(seed);
    let (size, second) = if seed.is_multiple_of(8) { (11, 0) } else { (2 + dice.below(3), 1) };
    let last = size - 1;
    let mut nodes = format!(
        r#"<color-class name="C" definition="circular c{{0..{last}}}"/>
        <color-class name="C2" definition="C * C"/><color-class name="C3" definition="C * C * C"/>
        <place name="P0" domain="C" marking="&lt;c0>"/><place name="P1" domain="C" marking="{second} &lt;c1>"/>
        <place name="P2" domain="C2"/><place name="P3" domain="C3"/>"#
    );
    nodes.extend(VARIABLES.map(|name| format!(r#"<color-var name="{name}" domain="C"/>"#)));
    let mut plain = format!(
        "firing race \n place P0[a in 0..{last}] = a == 0, P1[a in 0..{last}] = {second} * (a == 1)
        place P2[a in 0..{last}, b in 0..{last}], P3[a in 0..{last}, b in 0..{last}, c in 0..{last}]\n"
    );
    let mut edges = String::new();
    for number in 0..6 {
        let (name, transition) = (format!("T{number}"), Transition::random(&mut dice, number % 4));
        let (node, arcs) = transition.coloured(&name);
        (nodes, edges) = (nodes + &node, edges + &arcs);
        plain += &transition.unfolded(&name, size);
    }
    (project(&nodes, &edges), plain)
}

#[test]
fn leaving_out_bindings_and_colours_changes_no_state_and_no_value() {
    let (mut pruned, mut lively) = (0, 0);
    for seed in 0..160 {
        let (coloured, plain) = random_pair(seed);
        let [found, expected] = [&coloured, &plain].map(|text| {
            let solver = Solver::new(&net(text)).until(0.2);
            let measures = (0..PLACES.len()).map(|place| format!("mean(#P{place})"));
            measures
                .fold(solver, |solver, formula| solver.measure(&formula, &formula))
                .solve()
                .unwrap()
        });
        assert_eq!((found.states, found.edges), (expected.states, expected.edges), "{coloured}");
        for name in (0..PLACES.len()).map(|place| format!("mean(#P{place})")) {
            let difference = found.measure(&name).unwrap() - expected.measure(&name).unwrap();
            assert!(difference.abs() < 1e-8, "{name} differs by {difference} in\n{coloured}");
        }
        pruned += usize::from(found.transitions().len() < expected.transitions().len());
        lively += usize::from(expected.states > 10);
    }
    assert!(pruned >= 40 && lively >= 40, "{pruned} nets were pruned, and {lively} were lively");
}
