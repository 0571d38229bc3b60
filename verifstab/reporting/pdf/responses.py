"""What the report says beside its Bode, Nyquist and step plots, as plain data for the templates."""

from typing import Any

from verifstab import sizes
from verifstab.reporting.numerals import figure
from verifstab.reporting.responses.family import InputResponses, Responses
from verifstab.results.record import ResultRecord

Data = dict[str, Any]


def responses_contents(result: ResultRecord, drawn: Responses | None) -> Data | None:
    if drawn is None or (loop := result.loop) is None:
        return None
    timing, refuted = loop.timing, loop.refuted(result.certificate)
    has_jitter = timing.period and any(span and span.varies for span in (timing.period, timing.latency))
    omitted = {"the noise": loop.system.channels, "lost commands": timing.loss, "jitter": has_jitter}
    return {
        "inputs": [_at_input(own, drawn.output_name) for own in drawn.inputs],
        "limits": [sizes.RESPONSES_UP_TO, sizes.RESPONSE_INPUTS_UP_TO] if drawn.is_too_large else None,
        "omitted": [name for name, is_there in omitted.items() if is_there],
        "varies": bool(loop.family.varies or has_jitter or (timing.latency and timing.latency.varies)),
        "corners": max((len(own.frequency.corners) for own in drawn.inputs), default=0),
        "cycle": bool(refuted and refuted.cycle and any(own.step and own.step.counterexample for own in drawn.inputs)),
        "is_single": drawn.is_single,
    }


def _at_input(own: InputResponses, output_name: str) -> Data:
    return {
        "number": own.index + 1,
        "output": own.step and [output_name, str(own.output + 1)],
        "is_stable": own.is_stable,
        "unstable_poles": own.unstable_poles,
        "margins": [
            [name, f"{at.phase_margin if name == 'phase_margin' else abs(at.gain):.1f}", figure(at.frequency, 3)]
            for name, at in own.margins.items()
        ],
    }
