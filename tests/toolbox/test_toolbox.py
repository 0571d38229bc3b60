"""The toolbox in real Octave, against Octave's own lqr, feedback and pole."""

import json
import shutil
import sys
from pathlib import Path

import pytest

import verifstab

PLANT = "A = [0 1; 2 -1]; B = [0; 1]; sys = ss(A, B, [1 0], 0); s = tf('s');\n"
AWKWARD = "-a b 'c' \"d\" $(touch x) `touch x` %PATH% %s \\n; é中"


def test_matlab_path_names_the_folder_for_addpath(cli):
    folder = cli("matlab-path").out.rstrip("\n")
    assert (Path(folder) / "+verifstab" / "certify.m").is_file()
    assert cli("matlab-path", "--json").json() == {"path": folder}


@pytest.mark.slow
def test_the_manuals_example_runs(octave):
    manual = (Path(__file__).parents[2] / "docs/matlab.md").read_text("utf-8")
    octave(manual.split("```matlab")[1].split("```")[0] + "assert(c.valid); expect('stable', r);")


def test_gains_are_those_of_lqr(octave):
    octave(f"""{PLANT}
        Q = diag([10 1]); N = [0.1; 0.2]; E = [1 -0.9; -0.3 1];
        r = verifstab.stabilize(sys, 'Q', Q, 'R', 2, 'N', N);
        assert({{r.verdict, r.feedback, r.controller, r.optimal}}, {{'stable', 'u = -Kx', [], true}});
        assert(r.K, lqr(A, B, Q, 2, N), -1e-6);
        assert(getfield(verifstab.stabilize(dss(A, B, [1 0], 0, E)), 'K'), lqr(A, B, eye(2), 1, [], E), -1e-6);
        assert(getfield(verifstab.stabilize(ss(A, B, [1 0], 0, -1)), 'K'), dlqr(A, B, eye(2), 1), -1e-6);
        assert(getfield(verifstab.stabilize(A, B, 'time', 'discrete'), 'K'), dlqr(A, B, eye(2), 1), -1e-6);
        r = verifstab.stabilize(struct('A', 1, 'B', [1 2], 'C', 3, 'D', 0));
        assert(r.K, lqr(1, [1 2], 1, eye(2)), -1e-6);
    """)


def test_verdicts_are_those_of_the_closed_loop_poles(octave):
    octave(f"""{PLANT}
        G = zpk([], [-1 -2 -3], 6); Gd = c2d(G, 0.5); lag = tf(1, [1 0], 0.5);
        loops = {{G, 9; G, 11; G, pid(4, 2, 1); G, pid(4, 40, 1, 0.01); sys, 3; sys, 1; sys, ss(-9, 1, -50, 9);
                 (s + 2)/(s - 1), 0.6; (s + 2)/(s - 1), 0.4; ss(1, 1, 3, 1), tf(0.4); Gd, 3*lag; Gd, 1.5*lag;
                 Gd, filt([1 -0.5], [1 0.2 0.1], 0.5); dss(A, B, [1 0], 0, [1 0; 0 -1]), tf(3)}};
        seen = [];
        for loop = loops'
          [P, C] = loop{{:}}; p = pole(feedback(P*C, 1));
          stable = all(real(p) < 0);
          if P.Ts > 0, stable = all(abs(p) < 1); end
          r = verifstab.certify(P, C);
          assert(r.verdict, merge(stable, 'stable', 'unstable'));
          assert(freqresp(r.controller, 0.7), freqresp(tf(C), 0.7), -1e-12);
          seen(end + 1) = stable;
        end
        assert(sum(seen) >= 5 && sum(~seen) >= 5);
        expect('stable', verifstab.certify(sys, -3, 'positive_feedback', true));
        expect('unstable', verifstab.certify(A));
    """)


def test_timing_is_used_or_refused(octave):
    octave("""
        G = tf(10, [1 1]);
        expect('stable', verifstab.certify(G, 1, 'period', 0.1));
        expect('unstable', verifstab.certify(G, 2, 'period', 0.1, 'delay', 2));
        expect('unstable', verifstab.certify(G, 2, 'latency', 0.1));
        r = verifstab.certify(G, pid(1, 1), 'period', 0.01, 'latency', 0.004, 'discretize', 'tustin', ...
                              'loss', 0.1, 'burst', 2, 'on_loss', 'zero', 'time_limit', 200);
        assert({r.verdict, r.controller.Ts}, {'stable', 0.01});
        expect('unstable', verifstab.certify(G, tf(2, [1 0], 0.1)));
        refused(@() verifstab.certify(G, tf(2, [1 0], -1)), 'give its period');
        refused(@() verifstab.certify(G, pid(1, 1), 'period', 0.1), 'discretize');
        refused(@() verifstab.certify(c2d(G, 0.1), tf(1, [1 0], 0.2)), 'must be the same');
        refused(@() verifstab.certify(G, 1, 'time', 'discrete'), 'says that it is continuous');
        refused(@() verifstab.certify(G, struct('A', 0, 'B', 1, 'C', 1)), 'give its Ts');
    """)


def test_a_designed_controller_closes_the_loop_in_octave(octave):
    octave(f"""{PLANT}
        G = 1/(s^2*(s + 1)); r = verifstab.stabilize(G);
        assert(isempty(r.K) && isct(r.controller) && all(real(pole(feedback(G*r.controller, 1))) < 0));
        assert(getfield(verifstab.check(r, G, r.controller), 'valid'));
        r = verifstab.stabilize(sys, 'order', 0, 'period', 0.05);
        assert({{r.feedback, r.controller.Ts}}, {{'u = -Cy', 0.05}});
        assert(all(abs(pole(feedback(c2d(sys, 0.05), r.controller))) < 1));
        r = verifstab.stabilize(sys, 'period', 0.1, 'delay', 1);
        assert({{r.feedback, r.controller.Ts}}, {{'u = -Cx', 0.1}});
        late = c2d(ss(A, B), 0.1) * ss(0, 1, 1, 0, 0.1);
        assert(all(abs(pole(feedback(late, r.controller))) < 1));
    """)


def test_a_matrix_that_could_be_for_x_or_y_is_refused(octave):
    octave(f"""{PLANT}
        P = ss(A, B, [0 1; 1 0], 0); K = [3 0];
        refused(@() verifstab.certify(P, K), 'as many outputs as states');
        expect('stable', verifstab.certify(P, 'gain', K));
        expect('unstable', verifstab.certify(P, 'controller', K));
        expect('unstable', verifstab.certify(P, ss(K)));
        assert(getfield(verifstab.certify(sys, K), 'feedback'), 'u = -Kx');
        refused(@() verifstab.certify(ss(1, 1, 0.1, 0), 2), 'as many outputs as states');
        refused(@() verifstab.certify(tf(sys), K), 'no states that you chose');
        refused(@() verifstab.certify(tf(sys), 'gain', 3), 'no states that you chose');
        refused(@() verifstab.certify(sys, ss(K)), 'measurement');
        refused(@() verifstab.certify([1/s, 1/s], [1; 1]), 'several inputs');
        refused(@() verifstab.stabilize(struct('A', A, 'B', B, 'C', []), 'order', 1), 'no outputs');
    """)


def test_numbers_go_and_come_bit_for_bit(octave, tmp_path):
    octave("""
        randn('seed', 1); A = randn(3) - 9*eye(3); A(1, 2) = 4.9e-324; B = randn(3, 2);
        K = [0.1 + 0.2, 1/3, pi*1e-20; 1 - eps/2, -realmin, exp(-1)];
        r = verifstab.certify(A, B, K); same_bits(r.K, K);
        same_bits(getfield(verifstab.certify(A, B(:, 1), K(1, :)), 'K'), K(1, :));
        same_bits(getfield(verifstab.certify(-9, sparse(B(1, :)), single(K(:, 1))), 'K'), double(single(K(:, 1))));
        f = fopen('result.json', 'w'); fputs(f, r.json); fclose(f);
        f = fopen('A.bin', 'w'); fwrite(f, A', 'double'); fclose(f);
        assert(getfield(verifstab.check(r, A, B, K), 'valid'));
        K(1) += eps(K(1)); assert(~getfield(verifstab.check(r, A, B, K), 'valid'));
    """)
    assert verifstab.load(tmp_path / "result.json").system.A.tobytes() == (tmp_path / "A.bin").read_bytes()


def test_noise_and_parameters(octave):
    octave("""
        % dx = -x dt + c x dW is stable exactly where the squares of the channels' c sum to less than 2.
        expect('stable', verifstab.certify(1, 1, 2, 'state_noise', 1.4));
        expect('unstable', verifstab.certify(1, 1, 2, 'state_noise', {1.1, 1}));
        expect('unstable', verifstab.certify(1, 1, 2, 'input_noise', cat(3, 0.55, 0.5)));
        refused(@() verifstab.certify(tf(1, [1 1]), 2, 'state_noise', 1), 'noise needs them');
        r = verifstab.certify('k/(s*(s+1))', '2/(s+10)', 'vary', 'k=1:9', 'margins', true);
        assert({r.verdict, r.parameters.k}, {'stable', [1 5 9]});
        assert(r.margins.tolerance_scale.lower > 1);
        P = struct('A', {{0, 1; 'a', -1}}, 'B', [0; 1], 'C', [1 0]);
        r = verifstab.certify(P, 3, 'vary', struct('a', [1 4]));
        assert(r.verdict, 'unstable'); assert(r.counterexample.parameters.a >= 3);
        assert(r.counterexample.system.C, [1 0]);
        expect('stable', verifstab.certify(1, 1, 2, 'vary', {'A=10%', 'B=10%'}));
        r = verifstab.certify(1, 1, 2, 'bounds', true, 'Q', 2, 'R', 1);
        expect('unstabilizable', verifstab.stabilize(1, 1, 'input_noise', 0.8));
        assert(r.bounds.cost_upper, 3, -1e-2);
    """)


def test_bad_calls_are_errors_that_name_the_cause(octave):
    octave(f"""{PLANT}
        refused(@() verifstab.certify(sys, 3, 'perod', 1), 'did you mean ''period''');
        refused(@() verifstab.certify(sys, 3, 'order', 1), 'unknown option');
        refused(@() verifstab.certify(sys, 3, 'margins'), 'has no value');
        refused(@() verifstab.certify(sys, 3, 'margins', 'false'), 'true or false');
        refused(@() verifstab.certify(sys, 3, 'period', 1, 'period', 2), 'twice');
        refused(@() verifstab.certify(sys, 3, 'period', []), '[low high]');
        refused(@() verifstab.certify(sys, 3, 0.01), 'options by name');
        refused(@() verifstab.certify(sys), 'give the feedback');
        refused(@() verifstab.certify(), 'give the plant');
        refused(@() verifstab.stabilize(sys, eye(2), 1), 'options by name');
        refused(@() verifstab.stabilize([NaN Inf; NA -Inf], B), 'finite');
        refused(@() verifstab.stabilize(1i, 1), 'real');
        refused(@() verifstab.stabilize(intmax('int64'), 1), 'too large');
        refused(@() verifstab.stabilize(frd(1, 1)), 'class frd');
        refused(@() verifstab.stabilize(struct('A', A, 'B', B, 'dt', 0.1)), 'field dt');
        refused(@() verifstab.stabilize(struct('A', A, 'B', B, 'D', B)), 'no C');
        refused(@() verifstab.stabilize(tf(2)), 'static gain');
        refused(@() verifstab.check('absent.json'), 'absent.json');
    """)


def test_matlabs_delays_are_used_or_refused(octave, tmp_path):
    """Octave's models have no delays, so a class with the properties that MATLAB documents stands in."""
    (tmp_path / "pidstd.m").write_text("""classdef pidstd
        properties
          num = 10; den = [1 1]; Ts = 0; InputDelay = 0; OutputDelay = 0; IODelay = 0; InternalDelay = [];
          TimeUnit = 'seconds';
        end
        methods
          function [num, den] = tfdata(model, ~), num = model.num; den = model.den; end
        end
    end""")
    octave("""
        G = pidstd(); G.InputDelay = 0.03; G.OutputDelay = 0.03;
        expect('stable', verifstab.certify(G, 2));  % up to 0.081
        G.IODelay = 0.03; expect('unstable', verifstab.certify(G, 2));
        refused(@() verifstab.certify(G, 2, 'latency', 0.01), 'one place');
        G.InternalDelay = 1; refused(@() verifstab.certify(G, 2), 'internal delays');
        G = pidstd(); G.TimeUnit = 'minutes'; refused(@() verifstab.certify(G, 2), 'chgTimeUnit');
        G = pidstd(); G.num = 1; G.den = [1 -1]; G.Ts = -1; G.InputDelay = 1;
        expect('stable', verifstab.certify(G, 0.9));
        C = pidstd(); C.num = 0.9; C.den = 1; C.Ts = -1; C.OutputDelay = 1;
        r = verifstab.certify(G, C); assert({r.verdict, r.delay}, {'unstable', 2});
        refused(@() verifstab.certify(G, 0.9, 'delay', 1), 'one place');
    """)


def test_names_stay_text_and_the_summary_is_printed(octave, tmp_path):
    (tmp_path / "name").write_text(AWKWARD, "utf-8")
    octave("""
        name = fileread('name');
        printed = evalc('verifstab.certify(1, 1, 2, ''out'', name)');
        assert(any(strfind(printed, 'STABLE')) && any(strfind(printed, name)) && ~any(strfind(printed, 'ans =')));
        c = verifstab.check([name '/report.pdf'], 1, 1, 2, 'expect', 'stable');
        assert(c.valid && any(strcmp(c.compared, 'gain')));
        assert(strncmp(evalc('verifstab.check([name ''/result.json''], ''gain'', -2)'), 'INVALID', 7));
    """)
    assert {path.name for path in tmp_path.iterdir()} == {"name", AWKWARD}
    assert json.loads((tmp_path / AWKWARD / "certificate.json").read_text())["gain"] == [[-2]]


def test_the_command_is_found_in_the_toolboxs_own_installation(octave, tmp_path):
    package = Path(verifstab.__file__).parent
    prefix = tmp_path / "my $env's `é`"
    shutil.copytree(package / "matlab", prefix / "lib/python3.11/site-packages/verifstab/matlab")
    (prefix / "bin").mkdir()
    start = f"import sys; sys.path.insert(0, {str(package.parent)!r}); from verifstab.cli.main import main; main()"
    (prefix / "bin/verifstab").write_text(f"#!{sys.executable}\n{start}\n")
    (prefix / "bin/verifstab").chmod(0o755)
    (tmp_path / "name").write_text(str(prefix), "utf-8")
    octave("""
        relay = getenv('VERIFSTAB_COMMAND');
        installed = [fileread('name') '/lib/python3.11/site-packages/verifstab/matlab'];
        unwind_protect
          setenv('VERIFSTAB_COMMAND', [pwd '/absent']);
          refused(@() verifstab.certify(1, 1, 2), 'VERIFSTAB_COMMAND');
          setenv('VERIFSTAB_COMMAND', ''); rmpath(getenv('TOOLBOX')); addpath(installed);
          assert(verifstab.internal.program(), [fileread('name') '/bin/verifstab']);
          expect('stable', verifstab.certify(1, 1, 2));
        unwind_protect_cleanup
          setenv('VERIFSTAB_COMMAND', relay); rmpath(installed); addpath(getenv('TOOLBOX'));
        end_unwind_protect
    """)


SCRIPTS = {
    "a gain": ("A = [0 1; 4 0]; B = [0; 1];\nK = lqr(A, B, eye(2), 1 + rand); p = eig(A - B*K);", "stable"),
    "a PID": ("G = tf(1, [2 rand + 1 0]); C = pid(10, 1, 4, 0.01); T = feedback(C*G, 1);", "stable"),
    "unit feedback": ("L = ss([0 1; 2 -1 - rand], [0; 1], [1 0], 0); T = feedback(L, 1);", "unstable"),
    "no feedback": ("[A, B] = deal([0 1; 2 rand], [0; 1]); sys = ss(A, B, [1 0], 0);", "stable"),
}


@pytest.mark.parametrize(("script", "verdict"), SCRIPTS.values(), ids=SCRIPTS)
def test_the_line_that_ends_a_scripts_refusal_works(octave, cli, tmp_path, script, verdict):
    (tmp_path / "design.m").write_text(script)
    refusal = cli("certify", tmp_path / "design.m")
    assert (refusal.code, "r = verifstab." in refusal.err) == (2, True), refusal.err
    octave(f"source('design.m');\n{refusal.err.splitlines()[-1]};\nassert(r.verdict, '{verdict}');")


def test_that_line_asks_for_a_period_that_the_script_leaves_open(octave, cli, tmp_path):
    """`place` serves both kinds of time, and these poles are stable in only one."""
    (tmp_path / "design.m").write_text("A = [0 1; 4 0]; B = [0; 1];\nK = place(A, B, [-1 -2 - rand]); eig(A - B*K);")
    line = cli("certify", tmp_path / "design.m").err.splitlines()[-1]
    for period, verdict in ((0, "stable"), (0.1, "unstable")):
        octave(f"source('design.m'); your_Ts = {period};\n{line}\nassert(r.verdict, '{verdict}');")


def test_requirements(octave):
    octave("""
        G = tf(1, [1 3 3 1]);  % under a gain of 2, its gain margin is 12.04 dB
        r = verifstab.certify(G, 2, 'require', struct('gain_margin_up', 11), 'require', 'phase_margin=30');
        assert({r.verdict, r.exit_code}, {'stable', 0});
        r = verifstab.certify(G, 2, 'require', 'gain_margin_up=13');
        assert({r.verdict, r.exit_code}, {'stable', 1});
    """)
