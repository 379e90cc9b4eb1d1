//! Mass action, in each format that has it.

use parapetri::{Net, Reader, Solver};

use crate::files::assert_refused;
use crate::greatspn::project;
use crate::support::{assert_notice, net};

fn rate(net: &Net) -> f64 {
    Solver::new(net).solve().unwrap().transition("T").unwrap().throughput
}

/// `T` takes two of six tokens and one of four, and puts them back.
fn reaction(delay: &str) -> String {
    format!(
        "firing race \n place A = 6, B = 4 \n transition T {{ {delay}; in A count 2, B; out A count 2, B }}"
    )
}

#[test]
fn a_rate_is_multiplied_by_the_ways_to_pick_the_tokens() {
    let expected = 0.5 * 15.0 * 4.0;
    assert_eq!(rate(&net(&reaction("delay mass_action(0.5)"))), expected);
    for delay in ["delay exponential(rate = 0.5)", "delay exponential(mean = 2); servers infinite"]
    {
        let reader = Reader::new().mass_action(true);
        assert_eq!(rate(&reader.parse(&reaction(delay)).unwrap()), expected);
    }
    // The switch does not multiply a second time.
    let twice = Reader::new().mass_action(true).parse(&reaction("delay mass_action(0.5)")).unwrap();
    assert_eq!(rate(&twice), expected);
    assert_notice(&twice, "has no effect");
}

#[test]
fn read_arcs_count_in_andl() {
    let text = "spn [enzyme] { places: E = 7; S = 3;
        transitions: T : [E >= 1] : [S - 1] & [S + 1] : MassAction(2); }";
    assert_eq!(rate(&net(text)), 2.0 * 7.0 * 3.0);
}

#[test]
fn mass_action_needs_the_race_rule() {
    assert_refused("place A = 1 \n transition @T { delay mass_action(1); in A }", "`firing race`");
    let refusal = Reader::new().mass_action(true).parse("place A = 1").unwrap_err();
    assert!(refusal.is_in_settings(), "{refusal}");
}

#[test]
fn a_greatspn_file_that_looks_like_an_epidemic_gets_a_note() {
    let text = project(
        r#"<place name="S" marking="990"/><place name="I" marking="10"/>
        <transition name="T" type="EXP" delay="0.0003"/>"#,
        r#"<arc kind="INPUT" tail="S" head="T"/><arc kind="INPUT" tail="I" head="T"/>
        <arc kind="OUTPUT" tail="T" head="I" mult="2"/>"#,
    );
    assert_notice(&net(&text), "`--mass-action`");
    assert!(Reader::new().mass_action(true).parse(&text).unwrap().notices().is_empty());
}
