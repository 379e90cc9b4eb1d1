//! Compiled programs give the runs of the reference interpreter, and a net is compiled only where
//! that pays and is allowed.

use std::process::{Command, Output};

use parapetri::{Compilation, Engine, Simulation};

use crate::agreement::{UNTIL, assert_matches, for_nets};
use crate::support::random_net::{Arc, RandomNet, Transition};
use crate::support::{net, reference, reference_race};

#[test]
fn compiled_random_nets_agree_with_the_reference() {
    for race in [false, true] {
        for_nets(
            50_000..50_300,
            |seed| RandomNet::new(seed, race),
            |seed, simulation, expected, context| {
                let engine = [Engine::Seq, Engine::Seq, Engine::Blocks][seed as usize % 3];
                let simulation = simulation.engine(engine).threads(1).grain(4);
                assert_matches(
                    &simulation.compilation(Compilation::Always).run().unwrap(),
                    expected,
                    context,
                );
            },
        );
    }
}

/// The transitions of several nets around the few places of one, which makes those hubs.
fn crowded(seed: u64, race: bool) -> RandomNet {
    let nets = (100 * seed..).map(|seed| RandomNet::new(seed, race));
    let mut nets = nets.filter(|net| net.tokens.len() == 3);
    let mut all = nets.next().unwrap();
    all.transitions.extend(nets.flat_map(|net| net.transitions).take(70));
    for transition in &mut all.transitions {
        // Tokens must not multiply, or few runs would be short enough for the reference.
        transition
            .outputs
            .truncate(transition.inputs.len().max(1) - transition.branches.len().min(1));
        transition.outputs.iter_mut().for_each(|arc| (arc.count, arc.counted_by) = (1, None));
    }
    let mut all = all.tamed(|t| t % 2 == 0);
    // In a large net, a place that many only look at is a hub too.
    if seed.is_multiple_of(3) {
        let inputs = vec![Arc { place: 3, count: 1, counted_by: None, weight: 1.0 }];
        let idle = Transition {
            inputs,
            outputs: Vec::new(),
            branches: Vec::new(),
            ..all.transitions[0].clone()
        };
        all.tokens.push(0);
        all.transitions.extend(vec![idle; 1000]);
    }
    all
}

#[test]
#[ignore = "long"]
fn nets_with_hubs_and_long_queues_agree_with_the_reference() {
    for race in [false, true] {
        let mut compared = 0;
        for seed in 0..150 {
            let random = crowded(seed, race);
            let run = if race { reference_race::run } else { reference::run };
            let Some(expected) = run(&random, seed, UNTIL, 4000) else { continue };
            let text = random.to_json();
            let compilation = if seed % 8 == 0 { Compilation::Always } else { Compilation::Never };
            let simulation =
                Simulation::new(&net(&text)).until(UNTIL).seed(seed).engine(Engine::Seq);
            assert_matches(&simulation.compilation(compilation).run().unwrap(), &expected, &text);
            compared += 1;
        }
        assert!(compared > 75, "only {compared} were compared");
    }
}

/// `final` walks the expression as it was written, and `mean` runs its program.
#[test]
fn every_operator_has_the_value_of_the_written_expression() {
    let sides = ["#P", "3", "(#P - 2.5)", "(1 / #P)", "sqrt(#P - 2)"];
    let mut formulas = Vec::new();
    for (a, b) in sides.iter().flat_map(|a| sides.map(|b| (a, b))) {
        let infix = ["+", "-", "*", "/", "%", "^", "<", "<=", "==", "!=", ">=", ">", "&&", "||"];
        formulas.extend(infix.map(|op| format!("{a} {op} {b}")));
        formulas.extend(["min", "max", "binomial"].map(|name| format!("{name}({a}, {b})")));
        formulas.extend([format!("if({a}, {b}, #P)"), format!("if({a} > 1, #P, {b})")]);
    }
    for x in sides {
        let names =
            ["-", "!", "floor", "ceil", "abs", "sqrt", "exp", "log", "sin", "atan", "factorial"];
        formulas.extend(
            names.map(|name| format!("{name}({x})")).into_iter().chain([format!("{x} ^ 2")]),
        );
    }
    formulas.retain(|formula| formula.contains('#'));
    let mut defined = 0;
    for (tokens, compilation) in
        (0..4).flat_map(|x| [(x, Compilation::Always), (x, Compilation::Never)])
    {
        // The place has its tokens from time 0 on, but only after a firing.
        let text = format!(
            "firing race \n place P = {}, Once = 1 \n transition Take {{ in Once, P }}",
            tokens + 1
        );
        let mut simulation = Simulation::new(&net(&text)).until(1.0).compilation(compilation);
        for (number, formula) in formulas.iter().enumerate() {
            // `max` keeps a linear formula from being taken apart.
            simulation = simulation
                .measure(format!("run{number}"), format!("mean(max({formula}, -1e9))"))
                .measure(format!("written{number}"), format!("final(max({formula}, -1e9))"));
        }
        let results = simulation.run().unwrap();
        for (formula, pair) in formulas.iter().zip(results.measures.chunks(2)) {
            match (pair[0].value, pair[1].value) {
                // The mean is the value times a number of ticks, over that number.
                (Some(a), Some(b)) => {
                    assert!((a - b).abs() <= 4e-16 * b.abs(), "{formula} at {tokens}")
                }
                (a, b) => assert_eq!(a, b, "{formula} at {tokens}"),
            }
            defined += usize::from(pair[0].value.is_some());
        }
    }
    assert!((4 * formulas.len()..7 * formulas.len()).contains(&defined), "{defined}");
}

fn run_fms(arguments: &str, prepare: impl FnOnce(&mut Command)) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_parapetri"));
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command.args("run nets/fms.ppn --csv - --log phases".split(' ')).args(arguments.split(' '));
    prepare(&mut command);
    command.output().unwrap()
}

fn logs(output: &Output, words: &str) -> bool {
    String::from_utf8_lossy(&output.stderr).contains(words)
}

#[test]
fn only_a_long_run_is_compiled() {
    for (arguments, is_compiled) in
        [("--until 1000", false), ("--until 3e5", true), ("--until 3e5 --compile never", false)]
    {
        let output = run_fms(arguments, |_| ());
        assert!(output.status.success());
        assert_eq!(logs(&output, "compiled a program"), is_compiled, "{arguments}");
    }
}

/// Has the system refuse the child's `mprotect` of executable memory, as a hardened one does.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[allow(unsafe_code)]
fn forbid_executable_memory(command: &mut Command) {
    use std::os::unix::process::CommandExt;

    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    // The number of the call is at offset 0, and its third argument at 32.
    let mut filter = [
        step(BPF_LD | BPF_W | BPF_ABS, 0, 0),
        step(BPF_JMP | BPF_JEQ, 3, libc::SYS_mprotect as u32),
        step(BPF_LD | BPF_W | BPF_ABS, 0, 32),
        step(BPF_JMP | BPF_JSET, 1, libc::PROT_EXEC as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ERRNO | libc::EACCES as u32),
        step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW),
    ];
    // SAFETY: between the fork and the exec it makes two system calls, on memory that it owns.
    unsafe {
        command.pre_exec(move || {
            let program =
                libc::sock_fprog { len: filter.len() as u16, filter: filter.as_mut_ptr() };
            let is_set = libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0
                && libc::prctl(libc::PR_SET_SECCOMP, libc::SECCOMP_MODE_FILTER, &program) == 0;
            if is_set { Ok(()) } else { Err(std::io::Error::last_os_error()) }
        });
    }
}

#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
#[test]
fn without_executable_memory_the_net_is_interpreted_to_the_same_digits() {
    let [usual, hardened] =
        [|_: &mut Command| (), forbid_executable_memory].map(|x| run_fms("--until 3e5", x));
    assert!(hardened.status.success() && logs(&hardened, "cannot compile, so it interprets"));
    assert_eq!(hardened.stdout, usual.stdout);
    let insisting = run_fms("--until 10 --compile always", forbid_executable_memory);
    assert_eq!(insisting.status.code(), Some(1));
    assert!(logs(&insisting, "cannot compile the net: the system gives no executable memory"));
}
