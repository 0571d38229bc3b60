"""What programs may rely on. Entries here are only ever added."""

import inspect

import pytest

import verifstab

# Positional arguments in order, then after "*" those that are passed by name.
SIGNATURES = {
    "System": "A B C D time * name Q R sigma0 K E H N W",
    "Family": "A B C D time parameters * tolerances",
    "Trajectories": "t x u time *",
    "stabilize": "system Q R sigma0 rule alpha0 zeta prover * decay margins max_steps time_limit on_step "
    "vary period delay bounds N E W",
    "certify": "system K prover * negative_feedback margins vary period delay controller bounds Q R N sigma0 E H W "
    "time_limit",
    "check": "certificate * system gain expect vary period delay controller",
    "learn": "data Q R model rule alpha0 zeta * sigma0 time confidence input_kind prover on_step states inputs "
    "collect max_experiments exploration amplitude frequency seed N memory dt estimator",
    "simulate": "system paths steps dt * gain exploration amplitude frequency x0 seed starts",
    "audit": "systems * random seed rule zeta max_steps time_limit jobs scheduler checkpoint on_progress",
    "load": "path * matrices no_noise time columns vary dt",
    "example": "name *",
}
FLAGS = {
    "stabilize": "rule alpha0 zeta decay prover margins max-steps time-limit matrix no-noise time json out "
    "vary period delay bounds",
    "certify": "gain negative-feedback prover margins matrix no-noise time json out vary period delay controller "
    "bounds time-limit",
    "check": "expect system gain negative-feedback matrix no-noise time json vary period delay controller",
    "learn": "model time weights sigma0-from-data rule alpha0 zeta confidence input-kind column prover json out "
    "dt memory estimator",
    "simulate": "output paths steps dt gain negative-feedback exploration amplitude frequency seed json starts",
    "audit": "random seed jobs scheduler rule zeta max-steps time-limit matrix no-noise time json out",
    "report": "output json",
    "example": "json",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_calls_keep_their_arguments(name):
    positional, named = (part.split() for part in SIGNATURES[name].split("*"))
    parameters = list(inspect.signature(getattr(verifstab, name)).parameters)
    assert parameters[: len(positional)] == positional
    assert set(named) <= set(parameters)


@pytest.mark.parametrize("command", FLAGS)
def test_commands_keep_their_flags(command, cli):
    for flag in FLAGS[command].split():
        # Asking for help stops before any work, but after an unknown flag has been refused.
        assert cli(command, f"--{flag}", "1", "--help").code == 0, flag
    assert cli(command, "--no-such-flag", "1", "--help").code == 2
