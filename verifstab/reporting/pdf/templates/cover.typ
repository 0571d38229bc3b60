// Page one, which stands alone.
#import "style.typ": *
#import "verdict.typ": banner
#import "matrix.typ": is-drawn, matrix
#import "claim.typ": claim, is-noisy, proof
#import "deployment.typ": feedback, is-delayed, is-sampled, is-timed, is-unseen, varies
#import "deployment.typ"
#import "learning.typ"
#import "margins.typ": advice, advised, margins, requirements

#let words(data) = {
  let checked = [A certificate proves this, and it has passed the exact check.]
  let under = if data.has_input [Under the stated #feedback(data)] else [With no input]
  if data.verdict == "stable" [
    #under, the mean square of the state decays to zero from every
    start#if varies(data) [, for every plant in the stated ranges]. #checked
  ] else if data.verdict == "unstable" [
    #under, there is #if varies(data) [a plant in the stated ranges, and] a start from which the
    mean square of the state does not decay to zero. #checked
  ] else if data.verdict == "unstabilizable" [
    #if data.deployment == none [No state feedback $u = K x$ makes this system] else [
      No #if is-unseen(data) [linear feedback from the measurement $y$] else [feedback with this timing] makes #if varies(data) [one of the stated plants] else [this system]]
    mean-square stable. #checked
  ] else if data.verdict == "likely-stable" [
    The stated #feedback(data) passed a test of stability at
    #data.learning.confidence confidence#learning.tested-on(data.learning). There is no model, so there is no certificate.
  ] else [
    Nothing was proved, for stability or against it. Do not rely on this result as evidence of either.
  ]
}

#let gain(data) = {
  block(below: 1.1em, matrix($K$, data.gain, size: calc.min(230pt, 52pt * data.gain.columns / data.gain.rows)))
  [The feedback is $u = +K x$. MATLAB and python-control, with $u = -K x$, take~#box($-K$). ]
  if data.negated [The gain came in their sign, and is negated here. ]
  if is-drawn(data.gain) [Darker entries are larger. ] else if data.gain_is_rounded [The figures above are rounded. ]
  if data.gain_is_rounded [The attached result has every digit.]
  if data.sign_advice [ *Check the sign:* the run noted that the opposite one stabilizes.]
}

#let assumed(data) = if data.system == none { learning.assumptions(data.learning) } else [
  #if not data.has_input [
    - The system is exactly #if varies(data) [one of the attached models, and does not change as it runs] else [the
        attached model].
  ] else if data.deployment == none [
    - The plant is exactly the attached model, with its whole state fed back at once.
  ] else [
    - The plant is exactly #if varies(data) [one of the attached models, and does not change as it runs] else [the
        attached model].
      #if data.deployment.measured == () [The whole state is measured] else [
        The measurement is #box(deployment.measurement(data))]#if not is-timed(data) [, and fed back at once].
      #if data.deployment.loss != none [Losses do not depend on the noise, and the controller is not told of them.]
      #if is-sampled(data) and data.deployment.period.dedup().len() > 1 [The sampling times do not depend on the noise.]
  ]
  #if not is-noisy(data) [
    - There is no noise, so $EE|x|^2$ is simply $|x|^2$.
  ] else if data.discrete [
    - Each $w$ has mean 0 and variance 1, and is independent of the others and of the past.
  ] else [
    - Each $W$ is an independent standard Wiener process, and the equation is Itô's.
  ]
]

#let bears-delay(data) = (
  data.margins != none and data.margins.rows.any(row => row.name == "delay_margin" and row.lower != none)
)

#let paths(data) = if is-noisy(data) or (data.deployment != none and data.deployment.loss != none) [
  - That every path diverges: most may decay while their mean square does not.
] else [
  - That the state grows from every start: it may decay from some, or only fail to decay.
]

#let not-claimed(data) = if data.verdict == "stable" [
  - Anything about #(
      if varies(data) [model error beyond the stated ranges] else [model error],
      if data.bounds == none or data.bounds.rms == () [additive noise],
      [saturation],
      ..if data.has_input {
        (
          if not is-sampled(data) and not data.discrete [sampling] else if not is-delayed(data) and not bears-delay(data) [delay],
          [a rounded #feedback(data)],
        )
      },
    ).filter(item => item != none).join(", ", last: " or ").
  - That #if data.has_input and (data.bounds == none or data.bounds.lower == none) [the #feedback(data) is optimal, or that] transients are small.
] else if data.verdict == "unstable" [
  #if data.has_input [- That no other #feedback(data) stabilizes the system.]
  #if varies(data) [- That every plant in the ranges is unstable.]
  #paths(data)
] else if data.verdict == "unstabilizable" [
  - Anything about other #if is-unseen(data) [sensors or] actuators, weaker noise or a model that differs at all.
  #paths(data)
] else if data.verdict == "likely-stable" [
  - Stability as a fact, or anything about states and inputs beyond those in the data.
  - That the gain is optimal.
] else [
  - Stability, or the lack of it, for the system or for any gain shown here.
]

#let recheck(data) = if data.witness != none [
  #typed(..data.recheck)
  #let is-typed(name) = data.deployment != none and data.deployment.typed.at(name)
  #let sign = if data.negated [ with #box[`--negative-feedback`]]
  #let files = (
    if not is-typed("plant") [#box[`--system FILE`]#if varies(data) [ (with any #box[`--vary`])]],
    if data.controller != none and not is-typed("controller") [#box[`--controller FILE`]#sign],
    if data.gain != none [#box[`--gain FILE`]#sign],
  ).filter(item => item != none)
  It must print `VALID` and the certificate's SHA-256.
  #if files != () [Add #files.join([ and ]) to tie the claim to your own #if files.len() == 1 [file] else [files].]
] else [
  There is no certificate, so `verifstab check` has nothing to verify. \
  #digest(data, "result.json")
  #if data.verdict == "likely-stable" [
    #typed(learning.recheck-command(data))
    With a model of the plant, this command can prove or refute the gain.
  ]
]

#let parts(data) = {
  let untitled = if data.system == none [A gain learned from data] else [Unnamed system]
  if data.deployment != none and data.deployment.plant != none { untitled = [Unnamed loop] }
  let head = {
    let title = if data.name == none { untitled } else { verbatim(data.name) }
    masthead(title, if data.system != none { data.system.description } else { learning.description(data) })
    banner(data, words(data))
  }
  let loop = data.deployment
  (
    entry("head", none, head),
    if data.reason != none { entry("why", [Why])[The run recorded: #verbatim(data.reason)] },
    if data.requirements != () { entry("requirements", [Required], requirements(data)) },
    if advised(data) != () { entry("advice", [Advice], advice(data)) },
    if data.verdict == "stable" or data.margins != none { entry("margins", [Margins], margins(data)) },
    if data.verdict == "likely-stable" { entry("margins", [Margins], learning.margins(data)) },
    if data.warnings != () { entry("notes", [Run notes], list(..data.warnings.map(verbatim))) },
    entry("claim", [Claim], claim(data)),
    if data.witness != none { entry("proof", [Proof], proof(data)) },
    if loop != none and (varies(data) or loop.constants != () or loop.plant != none) {
      entry("plants", if varies(data) [Plants] else [Plant], deployment.plants(data))
    },
    if is-timed(data) { entry("timing", [Timing], deployment.timing(data)) },
    if data.controller != none { entry("feedback", [Controller], deployment.controller(data)) },
    if data.gain != none { entry("feedback", if data.reason == none [Gain] else [Gain tried], gain(data)) },
    ..if data.learning != none { learning.use(data.learning) },
    if data.bounds != none { entry("cost", [Proved cost], deployment.bounds(data)) },
    // With no model, the verdict is only as good as its assumptions, which the data may contradict.
    entry(if data.system == none { "why" } else { "assumed" }, [Assumed], assumed(data)),
    entry("not claimed", [Not claimed], not-claimed(data)),
    if data.witness != none { entry("digest", [Certificate], digest(data, "certificate.json")) },
    entry(if data.witness == none { "digest" } else { "re-check" }, [Re-check], recheck(data)),
  )
}

// What may leave a full page, the most important first. The verdict, the requirements and the digest never do.
#let movable = (
  ("margins", "why", "advice", "plants", "timing", "feedback", "notes")
    + ("re-check", "not claimed", "assumed", "claim", "cost", "proof")
)

#let cover(data) = overflowing(
  parts(data),
  movable,
  if data.witness != none {
    sign-off[The check printed the SHA-256 above.][
      The system#if data.gain != none or data.controller != none [ and the #feedback(data) are the ones] else [ is the one] under review.
    ]
  } else {
    sign-off[I understand that this report proves nothing.][I have weighed its assumptions against the plant.]
  },
)
