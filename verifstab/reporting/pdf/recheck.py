"""The options of `verifstab check` that tie a report's certificate to its timing and its transfer functions."""

from verifstab.model.deployment import Deployment
from verifstab.model.origin import Origin
from verifstab.model.ranges import Range, added
from verifstab.model.transfer import names_in, number_text

_LONGEST_TEXT = 52  # characters of a transfer function that still fits on one line of the command
_LINE = 70  # characters


def command_lines(start: str, loop: Deployment | None) -> list[str]:
    """The command, continued with a backslash so that it can be pasted."""
    lines = [start]
    for option in [] if loop is None else _options(loop):
        if len(lines[-1]) + len(option) < _LINE:
            lines[-1] += f" {option}"
        else:
            lines[-1:] = [f"{lines[-1]} \\", f"  {option}"]
    return lines


def typed_origin(loop: Deployment) -> Origin:
    """The transfer functions that the command names: all of them, or none."""
    origin = loop.origin
    if origin is None or max(len(origin.plant or ""), len(origin.controller or "")) > _LONGEST_TEXT:
        return Origin()
    needs_period = loop.system.discrete and not origin.plant and origin.latency(loop.family.parameters)
    return Origin() if needs_period else origin


def _options(loop: Deployment) -> list[str]:
    origin, timing, words = typed_origin(loop), loop.timing, []
    if origin.plant:
        ranges = sorted((origin.parameters | loop.family.parameters).items())
        words.append(_text_option("--plant", origin.plant))
        words += [f"--vary {name}={_span(span)}" for name, span in ranges if name in names_in(origin.plant)]
    if origin.controller:
        words.append(_text_option("--controller", origin.controller))
        words.append("--negative-feedback" if origin.negative_feedback else "--positive-feedback")
        words += [f"--discretize {origin.discretize}"] * bool(origin.discretize)
    if (period := timing.period) and period.varies and origin.discretize and origin.period:
        words.append(f"--period {':'.join(map(number_text, (period.low, origin.period, period.high)))}")
    elif period:
        words.append(f"--period {_span(period)}")
    elif origin.period and (origin.plant or origin.discretize):
        words.append(f"--period {number_text(origin.period)}")

    # The delay that the transfer functions state is left out, since `check` adds it.
    delay, latency, own = timing.delay, timing.latency, origin.latency(loop.family.parameters)
    if own and origin.period and loop.system.discrete:
        delay -= round(own.high / origin.period)
    elif own:
        latency = added(latency, Range(-own.low, -own.nominal, -own.high))
    words += [f"--delay {delay}"] * bool(delay)
    words += [f"--latency {_span(latency)}"] if latency and latency.high else []
    if loss := timing.loss:
        words.append(f"--loss {_span(loss.share)}")
        words += [f"--burst {number_text(loss.burst)}"] if loss.burst else []
        words += [f"--on-loss {loss.on_loss}"] * (loss.on_loss != "hold")
    return words


def _text_option(flag: str, text: str) -> str:
    return f'{flag} "{text}"'  # double quotes serve every shell, and a transfer function has no $ or quote


def _span(span: Range) -> str:
    return ":".join(dict.fromkeys(map(number_text, (span.low, span.high))))
