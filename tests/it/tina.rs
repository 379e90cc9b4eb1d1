//! TINA's time Petri nets, each against the same net written in our language.

use parapetri::Reader;

use crate::files::assert_refused;
use crate::support::{assert_notice, assert_same_run, net};

pub const TEXT: &str = "net shop
tr Start [1,3] Idle Busy?-2 -> Busy
tr End : {a label} ]2,w[ Busy*2 Open?1 -> Idle*2
pl Idle (3)
pl Open (1)
";

pub const DRAWING: &str = "p 50.0 50.0 Idle 3 n\np 250.0 50.0 Busy 0 n\np 9.0 9.0 Open 1 n
t 150.0 20.0 Start 1 3 n\nt 150.0 80.0 End 2 w n
e Idle Start 1 n\ne Start Busy 1 n\ne Busy Start ?-2 n
e Busy End 2 n\ne Open End ?1 n\ne End Idle 2 n\nh shop
";

fn twin(rest: &str) -> String {
    format!(
        "place Idle = 3, Busy, Open = 1
        transition Start {{ delay uniform(1, 3); in Idle; inhibit Busy count 2; out Busy }}
        transition End {{ delay shifted({rest}, by = 2); guard #Open >= 1; in Busy count 2; out Idle count 2 }}"
    )
}

#[test]
fn an_interval_is_uniform_and_one_without_an_end_takes_the_default_delay() {
    for text in [TEXT, DRAWING] {
        assert_same_run(&net(text), &twin("exponential(rate = 1)"));
        assert_notice(&net(text), "read as uniform");
        let given = Reader::new().delay("uniform(0, 5)").parse(text).unwrap();
        assert_same_run(&given, &twin("uniform(0, 5)"));
    }
}

#[test]
fn intervals_are_read_from_pnml_too() {
    let text = r#"<pnml><net id="n"><transition id="T">
        <delay><interval closure="closed"><cn>2</cn><cn>6</cn></interval></delay></transition></net></pnml>"#;
    assert_same_run(&net(text), "transition T { delay uniform(2, 6) }");
    assert_notice(&net(text), "read as uniform");
}

#[test]
fn what_has_no_meaning_here_is_refused_or_noted() {
    assert_refused("tr a p -> \ntr b p -> \n@pr a > b", "priority");
    assert_refused("tr a p -> \n@tr b p!1 -> ", "stopwatch");
    assert_notice(&net("tr a [1,1] p -> p \ntr b [2,2] p -> \npl p (1)"), "TINA would restart");
}
