//! Random nets of many cells in a ring, each of which touches only its neighbours.

use super::random_net::Dice;

/// The places of a cell. A firing that may take no time moves tokens only to a later one, so no
/// loop is timeless.
const PLACES: [&str; 4] = ["A", "B", "C", "D"];

/// A place of this cell or of a neighbour.
fn near(dice: &mut Dice, place: usize) -> String {
    format!("{}[(i + {}) % n]", PLACES[place], dice.pick(&["0", "0", "1", "n - 1", "2"]))
}

fn tokens(dice: &mut Dice) -> String {
    let place = dice.below(PLACES.len());
    format!("#{}", near(dice, place))
}

fn delay(dice: &mut Dice, race: bool, may_be_zero: bool) -> String {
    let tokens = tokens(dice);
    let mut forms = match may_be_zero {
        true => vec![
            "constant(0)".into(),
            "constant(0)".into(),
            "constant(0)".into(),
            "discrete(0: 1, 1: 2)".into(),
            format!("constant({tokens} % 2)"),
        ],
        false => vec![
            "constant(1)".into(),
            "discrete(1: 1, 2: 1)".into(),
            "exponential(mean = 1)".into(),
            "uniform(0.5, 2)".into(),
            format!("constant(1 + {tokens} % 2)"),
            format!("exponential(mean = 1 + {tokens} % 3)"),
        ],
    };
    if race && !may_be_zero {
        forms.push(format!("exponential(rate = {tokens} % 3)"));
        forms.push("exponential(rate = 1 + sin(time) / 2)".into());
    }
    dice.pick(&forms)
}

/// A family of transitions that take from the place `from`. Each keeps the number of tokens.
fn transition(dice: &mut Dice, race: bool, number: usize, from: usize) -> String {
    let may_be_zero = from + 1 < PLACES.len() && dice.one_in(3);
    let to = match may_be_zero {
        true => from + 1 + dice.below(PLACES.len() - 1 - from),
        false => (from + dice.pick(&[1, 1, 1, 2, 3])) % PLACES.len(),
    };
    let delay = delay(dice, race, may_be_zero);
    let mut clauses = vec![format!("delay {delay}")];
    let (input, output) = (format!("{}[i]", PLACES[from]), near(dice, to));
    clauses.push(match dice.below(8) {
        0 | 1 => format!("in {input}; branch {output}, {}[(i + 3) % n]", PLACES[to]),
        2 | 3 => format!(
            "in {input}, {}[(i + 1) % n]; out {output}, {}[(i + 3) % n]",
            PLACES[from], PLACES[to]
        ),
        4 => {
            let count = format!("count 1 + {} % 2", tokens(dice));
            format!("in {input} {count}; out {output} {count}")
        }
        _ => format!("in {input}; out {output}"),
    });
    let inhibitor = (from + 1 + dice.below(3)) % PLACES.len();
    let options = [
        (5, format!("inhibit {} count {}", near(dice, inhibitor), 1 + dice.below(3))),
        (6, format!("guard {} + {} < 5", tokens(dice), tokens(dice))),
        (3, format!("priority {}", dice.below(3))),
        (
            5,
            format!("weight {}", {
                let tokens = tokens(dice);
                dice.pick(&["0".into(), "3".into(), tokens])
            }),
        ),
    ];
    clauses.extend(options.into_iter().filter(|(odds, _)| dice.one_in(*odds)).map(|x| x.1));
    if !clauses.iter().any(|clause| clause.starts_with("guard")) && dice.one_in(12) {
        clauses.push("guard schedule(0: 1, 3: 0, period = 4)".into());
    }
    let most = if clauses[1].contains("count") { "3" } else { "infinite" };
    let servers = dice.pick(&["1", "1", "2", most]);
    if !race || delay != "constant(0)" {
        clauses.push(format!("servers {servers}"));
    }
    if race && delay != "constant(0)" && !delay.contains("time") {
        match dice.below(8) {
            0 => clauses.push("memory age".into()),
            1 if servers == "1" && !delay.contains("rate") => clauses.push("memory redraw".into()),
            2 | 3 if servers != "1" => {
                clauses.push(format!("drop {}", dice.pick(&["oldest", "random"])))
            }
            _ => {}
        }
    }
    format!("transition T{number}[i in 0..n - 1] {{ {} }}\n", clauses.join("; "))
}

/// The text of a net. One in eight has a leak, and so may die.
pub fn random_ring(seed: u64, race: bool) -> String {
    let dice = &mut Dice::new(seed);
    let rule = if race { "race" } else { "hold" };
    let mut text = format!("firing {rule}\nparam n = {}\n", 30 + dice.below(50));
    for place in PLACES {
        let (modulus, most) = (1 + dice.below(5), dice.below(4));
        text += &format!(
            "place {place}[i in 0..n - 1] = (i % {modulus} == 0) * {most} + (i % 7 == 3)\n"
        );
    }
    // With many families a place becomes a hub.
    let families = if dice.one_in(10) { 20 } else { 4 + dice.below(5) };
    (0..families).for_each(|number| text += &transition(dice, race, number, number % PLACES.len()));
    if dice.one_in(8) {
        for place in PLACES {
            text += &format!(
                "transition Leak{place}[i in 0..n - 1] {{ delay exponential(rate = 3); in {place}[i] }}\n"
            );
        }
    }
    text += "measure product = mean(#A[0] * #D[1])\nmeasure crowded = first(#B[9] + #C[10] > 3)\n";
    if dice.one_in(4) {
        text += "measure wide = mean(sum(i in 15..27: #A[i] + #C[i]) ^ 2)\n";
    }
    text
}
