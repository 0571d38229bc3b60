import os
import select
import shutil
import subprocess

import pytest

from verifstab import matlab
from verifstab.cli.main import run

PATIENCE = 300  # seconds, after which Octave is taken to have hung

# Starting Python takes longer than most proofs, so this stands in for the command, and the tests' process answers.
RELAY = """#!/bin/sh
printf 'call %s\\n' "$VERIFSTAB_MATLAB_FOLDER" >"$RELAY/events"
read -r code <"$RELAY/codes"
exit "$code"
"""

START = """
pkg load control
addpath(getenv('TOOLBOX'));
function tell(text)
  f = fopen([getenv('RELAY') '/events'], 'w'); fprintf(f, '%s\\n', strrep(text, "\\n", ' ')); fclose(f);
end
function refused(call, words)
  try, r = call(); catch failure
    is_ours = strncmp(failure.identifier, 'verifstab:', 10);
    assert(is_ours && any(strfind(failure.message, words)), '%s', failure.message);
    return
  end
  error('not refused: %s', func2str(call));
end
function expect(verdict, r)
  assert(r.verdict, verdict);
end
function same_bits(a, b)
  assert(size(a), size(b)); assert(num2hex(a(:)), num2hex(b(:)));
end
"""


@pytest.fixture(scope="session")
def session(tmp_path_factory):
    """One Octave for all the tests. Gives a function that runs code there, in a folder, and fails if that does."""
    program = shutil.which("octave-cli")
    if not program:
        reason = "Octave is absent; install Debian's octave and octave-control"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    relay = tmp_path_factory.mktemp("relay")
    (temporary := relay / "temp 'a' \"b\" $HOME `c` %PATH% [é]*").mkdir()
    (command := relay / "the $command's `relay`").write_text(RELAY)
    command.chmod(0o755)
    for name in ("events", "codes"):
        os.mkfifo(relay / name)
    events, codes = (os.open(relay / name, os.O_RDWR) for name in ("events", "codes"))
    names = {"RELAY": relay, "TMPDIR": temporary, "TMP": temporary, "VERIFSTAB_COMMAND": command}
    names["TOOLBOX"] = matlab.__path__[0]
    octave = subprocess.Popen(
        [program, "--norc", "--quiet", "--no-history"],
        stdin=subprocess.PIPE,
        env=os.environ | {name: str(value) for name, value in names.items()},
    )

    def next_event():
        for _ in range(PATIENCE):
            if select.select([events], [], [], 1)[0]:
                return os.fsdecode(os.read(events, 1 << 16)).rstrip("\n").partition(" ")[::2]
            assert octave.poll() is None, "Octave has ended; is its control package installed?"
        pytest.fail("Octave does not answer")

    def execute(code, folder):
        (relay / "case.m").write_text("1;\n" + code, "utf-8")
        octave.stdin.write(
            f"clear -v; try, cd('{folder}'); source('{relay}/case.m'); tell('done'); catch failure, "
            "tell(['failed ' failure.message sprintf(' <%s:%d>', [{failure.stack.name}; {failure.stack.line}]{:})]);"
            "end\n".encode()
        )
        octave.stdin.flush()
        with pytest.MonkeyPatch.context() as patch:
            patch.chdir(folder)
            while (event := next_event())[0] == "call":
                assert event[1].startswith(str(temporary))
                patch.setenv("VERIFSTAB_MATLAB_FOLDER", event[1])
                os.write(codes, b"%d\n" % run(["matlab-call"]))
        assert event[0] == "done", event[1]
        assert not list(temporary.iterdir())

    (relay / "start.m").write_text(START)
    octave.stdin.write(f"source('{relay}/start.m');\n".encode())
    yield execute
    octave.kill()
    octave.communicate()
    os.close(events)
    os.close(codes)


@pytest.fixture
def octave(session, tmp_path):
    return lambda code: session(code, tmp_path)
