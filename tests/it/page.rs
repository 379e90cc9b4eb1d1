//! The HTML report, and names from a file in everything that is written.

use std::path::Path;
use std::process::Command;

use parapetri::{Drawing, Format, Net, Page, Report, Simulation};
use roxmltree::Document;

use crate::command_line::{call, finished, run};
use crate::support::{net, shipped, statistics};

/// Each heading with the number of pictures under it.
fn outline(html: &str) -> Vec<(&str, usize)> {
    let sections = html.split("<h2>").skip(1);
    sections.map(|text| (text.split('<').next().unwrap(), text.matches("<svg").count())).collect()
}

fn page(args: &[&str]) -> String {
    let done = run(&[args, &["--report", "-"]].concat());
    assert_eq!(done.status, 0, "{}", done.stderr);
    done.stdout
}

#[test]
fn illustrating_changes_no_figure() {
    let (server, repair) = (shipped("central-server", &[]), shipped("repair", &[]));
    let bare = net("place \"a b\" = 1; transition T { delay uniform(1, 2); in \"a b\" }");
    for simulation in [
        Simulation::new(&server),
        Simulation::new(&server).until(70.0),
        Simulation::new(&server).until(70.0).replications(300).grid([5.0]),
        Simulation::new(&repair).until(100.0).replications(50_000).distribution("count(Fail)"),
        Simulation::new(&repair).until(100.0).precision(0.02),
        Simulation::new(&bare).until(3.0).replications(9),
    ] {
        let illustrated = simulation.clone().illustrated(true).run().unwrap();
        assert_eq!(statistics(&illustrated), statistics(&simulation.run().unwrap()));
        assert!(Page::new(&illustrated).html().text.contains("<h2>Over time"));
    }
}

#[test]
fn each_kind_of_job_has_its_plots() {
    let (server, end) =
        ("nets/central-server.ppn", [("Places and transitions", 0), ("To run it again", 0)]);
    let start = [("Estimates", 0), ("The net", 1)];
    let (closing, curves) = (("How the intervals closed in", 2), ("Over time", 2));
    assert_eq!(
        outline(&page(&[server])),
        [&start[..], &[curves, end[0], closing, end[1]]].concat()
    );
    assert_eq!(outline(&page(&[server, "--until", "50"])), [&start[..], &[curves], &end].concat());
    let replicated = page(&[server, "--until", "50", "--replications", "500"]);
    assert_eq!(
        outline(&replicated),
        [&start[..], &[curves, ("Distributions", 2), end[0], closing, end[1]]].concat()
    );
    let asked = page(&[server, "--until", "50", "--replications", "500", "--grid", "5"]);
    assert_eq!(outline(&asked)[..3], [start[0], curves, start[1]]);
    let compared = page(&[
        server,
        "--until",
        "50",
        "--replications",
        "50",
        "--sweep",
        "jobs=1..3",
        "--baseline",
        "jobs=1",
        "--minimise",
        "cpu_wait",
    ]);
    assert_eq!(outline(&compared)[..2], [("The best point", 0), ("Differences from jobs=1", 2)]);
    let sweep = page(&[
        server,
        "--until",
        "50",
        "--replications",
        "50",
        "--grid",
        "5",
        "--sweep",
        "disks=1,2",
        "--sweep",
        "jobs=1..6",
    ]);
    assert_eq!(outline(&sweep), [("Against jobs", 2), curves, start[0], start[1], end[1]]);
    assert!(sweep.contains("disks=2</span>") && sweep.contains("8 of 12 curves"));

    let large = page(&["nets/ring.ppn", "--set", "queues=20000", "--until", "2"]);
    assert!(
        large.len() < 100_000
            && large.contains("Queue[…]")
            && outline(&large).contains(&("Places and transitions", 2))
    );
}

#[test]
fn plots_take_any_values() {
    let text = "place P = 1; transition T { delay exponential(mean = 1); in P; out P }
        measure huge = 1e305 * count(T); measure tiny = 1e-320 * count(T); measure flat = 1e9 + 1e-7 * count(T)
        measure zero = 0; measure never = first(#P > 1); measure wide = if(count(T) % 2, 1e308, -1e308)";
    for until in [0.0, 1e-200, 5.0] {
        let results = Simulation::new(&net(text))
            .until(until)
            .replications(200)
            .illustrated(true)
            .run()
            .unwrap();
        let html = Page::new(&results).html().text;
        assert!(html.len() < 500_000 && html.matches("<svg").count() > 5);
    }
}

#[cfg(unix)]
#[test]
fn its_command_makes_the_same_page() {
    let html = page(&[
        "nets/repair.ppn",
        "--until",
        "9",
        "--replications",
        "99",
        "--seed",
        "7",
        "--measure",
        "it's=2 * count(Fail)",
    ]);
    let line = html.split("<pre>parapetri ").nth(1).unwrap().split("</pre>").next().unwrap();
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("\"$0\" {line}"), env!("CARGO_BIN_EXE_parapetri")]);
    let again = finished(shell.current_dir(env!("CARGO_MANIFEST_DIR")).output().unwrap()).stdout;
    // The wall time stands before the first heading.
    assert_eq!(again.split_once("<h2>").unwrap().1, html.split_once("<h2>").unwrap().1);
}

const NAMES: [&str; 4] = [
    "</title><script>alert(1)</script>",
    "=cmd|' /C calc'!A0",
    r#"a"]; x -> y [b="\N&lt;"#,
    "]]><img src=x onerror=y>",
];

/// Every name in it, that of the net too, tries to be markup or a formula.
fn hostile(extra: &str) -> Net {
    let [a, b, c, d] = NAMES.map(|name| format!("{name}{extra}"));
    let json = serde_json::json!({
        "name": a, "places": [{"name": a, "tokens": 1}, {"name": b}],
        "transitions": [
            {"name": c, "delay": "uniform(1, 2)", "inputs": [{"place": a}], "outputs": [{"place": b}]},
            {"name": d, "delay": "uniform(1, 2)", "inputs": [{"place": b}], "outputs": [{"place": a}]}],
        "measures": {&a: "1", &b: "2", &c: "3", &d: "4"}});
    net(&json.to_string())
}

fn hostile_page() -> String {
    let results = Simulation::new(&hostile("\u{1b}[2J\u{ffff}"))
        .until(9.0)
        .replications(50)
        .illustrated(true)
        .run()
        .unwrap();
    Page::new(&results).command(NAMES[0]).html().text
}

#[test]
fn names_stay_text() {
    let html = hostile_page();
    assert!(["<script", "<img", "\u{1b}"].iter().all(|markup| !html.contains(markup)));
    assert!(html.contains("<h1>&lt;/title&gt;&lt;script&gt;alert(1)"));

    let awkward = hostile("\u{1b}\n\u{ffff}");
    let svg = Drawing::new(&awkward).svg().text;
    let titles = Document::parse(&svg).unwrap();
    for name in NAMES {
        assert!(
            titles
                .descendants()
                .any(|x| x.has_tag_name("title") && x.text().unwrap().starts_with(name))
        );
    }
    assert!(Format::Pnml.write(&awkward).is_err());
    assert!(
        Drawing::new(&awkward).dot().text.contains(r#"xlabel="a\"]; x -> y [b=\"\\N&amp;lt;  "#)
    );

    let plain = hostile("");
    let back = net(&Format::Pnml.write(&plain).unwrap().text);
    assert!(
        back.places().chain(back.transitions()).eq(NAMES) && back.measures().eq(plain.measures())
    );
    let csv = Report::new(&Simulation::new(&plain).until(1.0).run().unwrap()).csv().text;
    assert!(csv.contains(",'=cmd") && !csv.contains(",=cmd"));
}

#[test]
fn a_report_never_replaces_the_net_or_follows_a_fault() {
    let folder = tempfile::tempdir().unwrap();
    let (path, report) = (folder.path().join("loop.ppn"), folder.path().join("old.html"));
    std::fs::write(&path, "transition T {}").unwrap();
    std::fs::write(&report, "old").unwrap();
    let status = |out: &Path| {
        call(&["run", path.to_str().unwrap(), "--until", "1", "--report", out.to_str().unwrap()])
            .status
    };
    assert_eq!([status(&path), status(&report)], [2, 1]);
    assert_eq!(
        [path, report].map(|x| std::fs::read_to_string(x).unwrap()),
        ["transition T {}", "old"]
    );
}

/// The page as the browser has built it, its console, and the size of its screenshot.
fn in_chromium(html: &str) -> (String, Vec<String>, u64) {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    std::fs::write(path("page.html"), html).unwrap();
    let mut chromium = Command::new("chromium");
    // No name resolves, so the page is offline, and so is the browser itself.
    chromium.args([
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ]);
    // Chromium's sandbox does not start for root.
    let user = Command::new("id").arg("-u").output().unwrap().stdout;
    chromium.args((user == b"0\n").then_some("--no-sandbox"));
    chromium.args(["--enable-logging=stderr", "--dump-dom", "--window-size=1200,2400"]);
    chromium.args([
        format!("--user-data-dir={}", path("profile")),
        format!("--screenshot={}", path("page.png")),
    ]);
    let done = finished(
        chromium.arg(format!("file://{}", path("page.html"))).output().expect("chromium runs"),
    );
    assert_eq!(done.status, 0, "{}", done.stderr);
    let console =
        done.stderr.lines().filter(|line| line.contains(":CONSOLE")).map(String::from).collect();
    (done.stdout, console, std::fs::metadata(path("page.png")).unwrap().len())
}

#[test]
#[ignore = "needs Chromium: scripts/install-packages.sh browser"]
fn chromium_shows_it_offline_without_a_complaint() {
    let bridge = page(&["nets/bridge.ppn", "--until", "50", "--replications", "300"]);
    for html in [&bridge, &hostile_page()] {
        let (built, console, picture) = in_chromium(html);
        assert_eq!((outline(&built), console), (outline(html), Vec::new()));
        assert!(
            !built.contains("<script") && !built.contains("<img") && picture > 60_000,
            "{picture} bytes"
        );
    }
    // Anything that the page tried to load or could not draw would show there.
    let spoilt = bridge
        .replace("<h1>", "<img src=\"missing.png\"><h1>")
        .replace("<circle cx=\"", "<circle cx=\"x");
    let console = in_chromium(&spoilt).1.concat();
    assert!(
        console.contains("Content Security Policy") && console.contains("attribute cx"),
        "{console}"
    );
}
