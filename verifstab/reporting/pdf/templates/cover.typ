// Page one, which stands alone.
#import "style.typ": *
#import "verdict.typ": banner
#import "matrix.typ": is-drawn, matrix
#import "claim.typ": claim, is-noisy
#import "deployment.typ": feedback, is-delayed, is-sampled, is-timed, is-unseen, varies
#import "deployment.typ"
#import "learning.typ"

#let words(data) = {
  let checked = [A certificate proves this, and it has passed the exact check.]
  if data.verdict == "stable" [
    Under the #feedback(data) below, the mean square of the state decays to zero from every
    start#if varies(data) [, for every plant in the stated ranges]. #checked
  ] else if data.verdict == "unstable" [
    Under the #feedback(data) below, there is #if varies(data) [a plant in the stated ranges, and] a start from which the
    mean square of the state does not decay to zero. #checked
  ] else if data.verdict == "unstabilizable" [
    #if data.deployment == none [No state feedback $u = K x$ makes this system] else [
      No #if is-unseen(data) [linear feedback from the measurement $y$] else [feedback with this timing] makes #if varies(data) [one of the stated plants] else [this system]]
    mean-square stable. #checked
  ] else if data.verdict == "likely-stable" [
    The #feedback(data) below passed a test of stability at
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

#let margins(data) = {
  if data.margins == none {
    return [Not computed#if data.deployment == none [, at this size]. Run again with `--margins` to have them.]
  }
  let limit(bracket) = if bracket.upper == none [none found] else if bracket.refuted { strong(num(bracket.upper)) } else {
    num(bracket.upper)
  }
  let refuted = data.margins.values().any(bracket => bracket != none and bracket.refuted)
  let row(name, meaning, bracket) = (
    name,
    meaning,
    ..if bracket == none { ([none proved], [–]) } else {
      (strong(num(bracket.lower)), limit(bracket))
    },
  )
  let decay = if data.discrete { $(1 - r)^k$ } else { $e^(-r t)$ }
  let noise = if data.system.channels == 1 [$C$ and $D$] else [every $C_i$ and $D_i$]
  ruled(
    columns: (auto, 1fr, auto, auto),
    align: (left, left, right, right),
    ([], [], [Proved, at least], if refuted [Limit] else [Estimated limit]),
    ..if "tolerance_scale" in data.margins {
      row([Tolerance scale], [multiplies every range and tolerance], data.margins.tolerance_scale)
    },
    ..if "longest_period" in data.margins { row([Period], [the longest], data.margins.longest_period) },
    ..if data.verdict == "stable" { row([Decay rate $r$], [$EE|x|^2$ falls like #decay], data.margins.decay_rate) },
    ..if data.verdict == "stable" and is-noisy(data) { row([Noise factor], [multiplies #noise], data.margins.noise_factor) },
  )
  v(0.65em, weak: true)
  small[
    Each margin is proved by a certificate of its own#if is-noisy(data) or data.deployment != none [, and they do not combine].
    #if refuted [A limit in bold is proved unstable; any other is an estimate.] else [
      The limits are only floating-point estimates.
    ]
  ]
}

#let assumed(data) = if data.system == none { learning.assumptions(data.learning) } else [
  #if data.deployment == none [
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

#let not-claimed(data) = if data.verdict == "stable" [
  - Anything about #(
      if varies(data) [model error beyond the stated ranges] else [model error],
      if data.bounds == none or data.bounds.rms == () [additive noise],
      [saturation],
      if not is-sampled(data) and not data.discrete [sampling] else if not is-delayed(data) [delay],
      [a rounded #feedback(data)],
    ).filter(item => item != none).join(", ", last: " or ").
  - That #if data.bounds == none or data.bounds.lower == none [the #feedback(data) is optimal, or that] transients are small.
] else if data.verdict == "unstable" [
  - That no other #feedback(data) stabilizes the system#if varies(data) [, or that every plant in the ranges is unstable].
  - That every path diverges: most may decay while their mean square does not.
] else if data.verdict == "unstabilizable" [
  - Anything about other #if is-unseen(data) [sensors or] actuators, weaker noise or a model that differs at all.
  - That every path diverges: most may decay while their mean square does not.
] else if data.verdict == "likely-stable" [
  - Stability as a fact, or anything about states and inputs beyond those in the data.
  - That the gain is optimal.
] else [
  - That the system, or any gain shown here, is stable; or that it is not.
]

#let recheck(data) = if data.witness != none [
  #digest(data, "certificate.json")
  #typed(..data.recheck)
  #let is-typed(name) = data.deployment != none and data.deployment.typed.at(name)
  #let sign = if data.negated [ with `--negative-feedback`]
  #let files = (
    if not is-typed("plant") [`--system FILE`#if varies(data) [ (with any `--vary`)]],
    if data.controller != none and not is-typed("controller") [`--controller FILE`#sign],
    if data.gain != none [`--gain FILE`#sign],
  ).filter(item => item != none)
  It must print `VALID` and this same SHA-256.
  #if files != () [Add #files.join([ and ]) to tie the claim to your own #if files.len() == 1 [file] else [files].]
] else [
  There is no certificate, so `verifstab check` has nothing to verify. \
  #digest(data, "result.json")
  #if data.verdict == "likely-stable" [
    #typed(learning.recheck-command(data))
    With a model of the plant, this command can prove or refute the gain.
  ]
]

#let cover(data) = one-page(
  {
    let untitled = if data.system == none { if data.method == none [A feedback tested on data] else [A gain learned from data] } else [Unnamed system]
    let title = if data.name == none { untitled } else { verbatim(data.name) }
    masthead(title, if data.system != none { data.system.description } else { learning.description(data) })
    banner(data.verdict, words(data), own-headline: if is-unseen(data) [Unstabilizable from these outputs])
    if data.reason != none { part[Why][The run recorded: #verbatim(data.reason)] }
    if data.warnings != () { part[Run notes][#list(..data.warnings.map(verbatim))] }
    claim(data)
    if data.deployment != none {
      if varies(data) or data.deployment.constants != () or data.deployment.plant != none {
        part(if varies(data) [Plants] else [Plant], deployment.plants(data))
      }
      if is-timed(data) { part[Timing][#deployment.timing(data)] }
    }
    if data.controller != none { part[Controller][#deployment.controller(data)] }
    if data.gain != none { part(if data.reason == none [Gain] else [Gain tried], gain(data)) }
    if data.learning != none { learning.use(data.learning) }
    if data.verdict == "stable" or data.margins != none { part[Margins][#margins(data)] }
    if data.bounds != none { part[Proved cost][#deployment.bounds(data)] }
    if data.verdict == "likely-stable" { part[Margins][#learning.margins(data)] }
    part[Assumed][#assumed(data)]
    part[Not claimed][#not-claimed(data)]
    part[Re-check][#recheck(data)]
  },
  if data.witness != none {
    sign-off[The check printed the SHA-256 above.][
      The system#if data.gain != none or data.controller != none [ and the #feedback(data) are the ones] else [ is the one] under review.
    ]
  } else {
    sign-off[I understand that this report proves nothing.][I have weighed its assumptions against the plant.]
  },
)
