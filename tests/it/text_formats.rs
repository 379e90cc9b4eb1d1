//! ANDL and Macchiato, each against the same net written in our language or a run traced by hand.

use parapetri::{Reader, Simulation};

use crate::files::assert_refused;
use crate::support::{assert_notice, assert_same_run, net, on_every_engine};
use crate::{colours, greatspn, pnml, tina};

const ANDL: &str = "// A comment.
gspn [ a small net ] {
constants:
  all: int N = 7 / 2; double k = 1 / 2;
places:
  discrete: A = N; B = 0; C = 0; Flag = 1;
transitions:
  stochastic:
    Make : [A < 6] & [Flag] : [A + 1] : 2;
    Pair :: [A - 2] & [B + 1] : MassAction(k);
    Poke : [B >= 1] : [Flag - 1] & [Flag + 1] : k * B;
  immediate:
    Flush : [B = 3] : [B - B] & [C + B] : 0;
  deterministic:
    Clear : : [C = 1] : 4;
  scheduled:
}";

#[test]
fn andl_has_whole_rates_read_arcs_and_resets() {
    assert_same_run(
        &net(ANDL),
        "place A = 3, B, C, Flag = 1
        transition Make { delay exponential(rate = 2); inhibit A count 6; out A }
        transition Pair { delay exponential(rate = 0.5 * (#A * (#A - 1) / 2)); in A count 2; out B }
        transition Poke { delay exponential(rate = 0.5 * #B); guard #B >= 1; in Flag; out Flag }
        transition Flush { guard #B == 3; in B count #B; out C count #B }
        transition Clear { delay constant(4); in C count #C; out C }",
    );
    assert_eq!(net(ANDL).name(), Some("a small net"));
    let untimed = net("pn [p] { places: P = 9; transitions: T : : [P - 1]; }");
    assert_same_run(&untimed, "place P = 9\n transition T { delay exponential(rate = 1); in P }");
    assert_notice(&untimed, "no timing");
    let open = "spn [p] { constants: int N; places: P = N; }";
    assert!(Reader::new().parse(open).unwrap_err().cause().contains("a value for `N`"));
}

fn mpn(places: &str, transitions: &str) -> String {
    format!(
        "# Settings\n name test\n runMode schedule\nPlaces\n{places}\nTransitions\n{transitions}\n"
    )
}

#[test]
fn macchiato_s_timings_are_read_in_its_own_terms() {
    for (timing, delay) in [
        ("delay:2", "constant(2)"),
        ("rate:4", "exponential(rate = 4)"),
        ("uniform:3", "uniform(0, 3)"),
        ("weibull:6:0.5", "weibull(shape = 0.5, scale = 3)"),
        ("lognorm:1:0.5", "lognormal(mu = 1, sigma = 0.5)"),
        ("beta:2:3:4", "beta(alpha = 2, beta = 3, scale = 4)"),
        ("cyclic:7:1", "cyclic(period = 7, phase = 1)"),
        ("cyclic:5:0", "constant(5)"),
    ] {
        let twin = format!("place P\n transition T {{ delay {delay}; out P count 2 }}");
        assert_same_run(&net(&mpn("P", &format!("T:{timing} OUT P:2  # comment"))), &twin);
    }
    assert_same_run(
        &net("P 3\n\nT:delay:1 IN P:1"),
        "place P = 3\n transition T { delay constant(1); in P }",
    );
}

#[test]
fn macchiato_s_special_arcs_give_the_markings_traced_by_hand() {
    for (places, transitions, tokens, died) in [
        // Two of three vote; the one that is short neither pays nor gets its token back.
        (
            "A 1\nB 1\nC\nD",
            "V:delay:1 IN A B C D:inh OUT A C D VOTE 2",
            &[1.0, 0.0, 0.0, 1.0][..],
            1.0,
        ),
        (
            "A1 3\nA2 1\nGo 1",
            "Use:delay:1 IN A1 Go OUT A2\nR:delay:5 IN A2:2 RESET A*",
            &[3.0, 1.0, 0.0],
            6.0,
        ),
        ("A 5 MIN:2\nB", "T:delay:1 IN A OUT B", &[2.0, 3.0], 3.0),
        ("A 1 MAX:3", "T:delay:1 IN A OUT A:2", &[2.0], 1.0),
        ("A LIMITS:_:2 GROUP:1", "T:delay:1 OUT A", &[3.0], 3.0),
        ("A", "T:delay:1 OUT A MAX 4", &[4.0], 4.0),
        // At 2 the factor becomes 1 + 1.5 * 2, and the delay of 12 becomes 3 from the start.
        (
            "A 1\nF\nGo 1",
            "T:delay:12 IN A F:1.5:pcn\nUp:delay:2 IN Go OUT F:2",
            &[0.0, 2.0, 0.0],
            3.0,
        ),
        ("A 1\nF\nGo 1", "T:delay:12 IN A F:0:pcn\nUp:delay:2 IN Go OUT F", &[0.0, 1.0, 0.0], 2.0),
        // Enabled at one of its times, a cyclic transition fires then.
        ("Go 1\nA", "Up:delay:4 IN Go OUT A\nT:cyclic:2:0 IN A", &[0.0, 0.0], 4.0),
    ] {
        let results = on_every_engine(Simulation::new(&net(&mpn(places, transitions))).until(50.0));
        assert!(
            results.places().map(|(_, place)| place.final_tokens).eq(tokens.iter().copied()),
            "{transitions}"
        );
        assert_eq!(results.death.unwrap().time, died, "{transitions}");
    }
}

#[test]
fn what_cannot_be_read_faithfully_is_refused_by_name_and_place() {
    for (text, cause) in [
        ("colspn [c] { colorsets: A = {a}; B = {b}; C = @UNION(A, B); }".into(), "`UNION` of sets"),
        ("hpn [h] { places: continuous: @Tank = 1; }".into(), "`Tank` is continuous"),
        (
            "xspn [s] { transitions: scheduled: @T : : : 1, 2, 3; }".into(),
            "`T` is a scheduled transition",
        ),
        (
            "spn [s] { places: Queue = 1; transitions: T : : [@Queu - 1] : 1; }".into(),
            "did you mean `Queue`?",
        ),
        ("@runMode stochastic\nPlaces\nP".into(), "the run mode is `stochastic`"),
        (mpn("P", "@T:rate:1 IN P:2:pnc"), "transition `T`: expected a number, found `2:pnc`"),
        (mpn("P", "@T:weibull:1 IN P"), "`weibull:mean:shape`"),
    ] {
        let text: String = text;
        assert_refused(&text, cause);
    }
}

#[test]
fn no_truncation_or_deletion_makes_a_reader_panic() {
    let macchiato = mpn(
        "A 1 MIN:0\nB LIMITS:_:4",
        "T:weibull:1:2:0.1 IN A:1:pcn B:inh OUT B:2 VOTE 1 RESET A MAX 3",
    );
    let mut refused = 0;
    let plain = [ANDL, &macchiato, greatspn::NET, pnml::ISO, tina::TEXT, tina::DRAWING];
    for text in plain.into_iter().chain(colours::RELAYS) {
        for (at, c) in text.char_indices() {
            for damaged in [text[..at].into(), [&text[..at], &text[at + c.len_utf8()..]].concat()] {
                refused += usize::from(
                    Reader::new().parse(&damaged).map_err(|error| error.to_string()).is_err(),
                );
            }
        }
    }
    assert!(refused > 2000);
}
