// The loop as it is deployed: its plants, its timing and its controller; and the bounds that are proved for it.
#import "style.typ": *
#import "matrix.typ": matrices, matrix

#let is-sampled(data) = data.deployment != none and data.deployment.period != none
#let is-delayed(data) = data.deployment != none and (data.deployment.delay > 0 or data.deployment.latency != none)
#let is-timed(data) = is-sampled(data) or is-delayed(data) or (data.deployment != none and data.deployment.loss != none)
#let is-unseen(data) = data.deployment != none and data.deployment.unseen
#let varies(data) = data.deployment != none and data.deployment.varies
#let feedback(data) = if data.controller == none [gain] else [controller]

#let plants(data) = {
  let (ranges, constants, more, tolerances, refuted, plant, delay_parameters) = data.deployment
  if plant != none {
    block(below: 0.9em)[
      #verbatim(raw(plant))#for (name, ends) in delay_parameters [, with #raw(name) = #ends.dedup().map(num).join([ to ])]
    ]
  }
  if ranges != () {
    let count = if refuted == none { 4 } else { 5 }
    ruled(
      columns: (1fr,) + (auto,) * (count - 1),
      align: (left,) + (right,) * (count - 1),
      pad: 2.6pt,
      ([Parameter], [From], [Nominal], [To], [Counterexample]).slice(0, count),
      ..for (name, ..figures) in ranges {
        (raw(name), ..figures.slice(0, 3).map(num), strong(num(figures.last()))).slice(0, count)
      },
    )
    v(0.65em, weak: true)
  }
  for (role, share) in tolerances [Each entry of $italic(#role)$ may be off by #num(share)% of itself, independently. ]
  if refuted != none and refuted.moved != () [The counterexample has them at the ends of that tolerance. ]
  if constants != () [Constants: #constants.map(((name, value)) => box[#raw(name) = #num(value)]).join(", "). ]
  if more > 0 [The attachments have #counted(more, "more parameter").]
}

#let span(ends, unit: none) = ends.dedup().map(end => strong[#num(end)#unit]).join([ to ])
#let is-range(ends) = ends != none and ends.first() != ends.last()

#let timing(data) = {
  let (period, delay, latency, loss, refuted) = data.deployment
  if is-range(period) [The controller samples at any intervals from #span(period), and holds its output. ] else if (
    period != none
  ) [The controller samples every #span(period) and holds its output. ]
  let samples = strong(counted(delay, "sample"))
  if latency == none {
    if delay == 0 [Each command is applied at once. ] else [Each command is applied #samples late. ]
  } else if period == none [
    The input acts after a dead time of #span(latency)#if is-range(latency) [, which is unknown but constant].
  ] else [
    Each command acts after #if delay > 0 [#samples and] a latency of
    #span(latency)#if is-range(latency) [, which may differ from one to the next; they keep their order].
  ]
  if loss != none [
    Of the commands, #span(loss.percent, unit: [%]) are lost,
    #if loss.burst == none [independently,] else [in runs of #strong(num(loss.burst)) on average,]
    and the actuator then #if loss.on_loss == "hold" [holds its last value] else [gives zero].
  ]
  if refuted == none { return }
  let cycle = refuted.cycle.map(period => strong(num(period))).join(", ")
  let own = (
    if refuted.cycle != () [periods of #cycle#if refuted.cycle_length > refuted.cycle.len() [, …] in turn] else if (
      is-range(period)
    ) [a period of #strong(num(refuted.period))],
    if is-range(latency) [a latency of #strong(num(refuted.latency))],
    if loss != none and is-range(loss.percent) [a loss of #strong[#num(refuted.percent)%]],
  ).filter(item => item != none)
  if own != () [The counterexample has #own.join(", ", last: " and ").]
}

#let measurement(data) = {
  let measured = if data.deployment == none { () } else { data.deployment.measured }
  $y = #if "H" in measured { $H$ } x #if "J" in measured { $+ J u$ }$
}

#let controller-matrices(data) = {
  let (order, matrices: parts, has_derivative) = data.controller
  let y = measurement(data)
  if has_derivative { y = [#y, whose second entry is the output's derivative] }
  let steps = data.discrete or is-sampled(data) or data.system == none
  if order == 0 [$u = D_c y$, with #y. ] else [
    #if steps { $z_(k+1) = A_c z_k + B_c y_k$ } else { $dot(z) = A_c z + B_c y$ } and $u = C_c z + D_c y$, with #y.
  ]
  matrices(..parts.pairs().map(((name, shown)) => matrix($italic(#name)_c$, shown, size: 40pt)))
  if data.negated and not data.deployment.typed.controller [It came with the other sign, and is negated here. ]
  [The figures are rounded; the attached result has every digit.]
}

// One that has a transfer function has its matrices on a later page.
#let controller(data) = {
  let laws = data.controller.laws
  if laws == () { controller-matrices(data) } else { laws.map(law => verbatim(raw(law))).join([, which runs as \ ]) }
  if data.sign_advice [ *Check the sign:* the opposite one stabilizes the nominal plant.]
}

#let proof(data) = {
  let summary = data.witness.summary
  if is-unseen(data) {
    return [
      The certificate gives a subspace that the plant does not leave with no input, and on which $H x = 0$, with a
      quadratic form there whose mean starts positive and never falls. No feedback from $y$ can react to it.
    ]
  }
  if summary != none and summary.is_hurwitz {
    return [
      The checker closes the loop itself, and forms its characteristic polynomial. One plant passes the Routh–Hurwitz
      test, and no root can reach the edge of stability, since the first and last coefficients and the last Hurwitz
      determinant keep their signs. #if varies(data) [That is decided for all the plants at once, and not on a grid of them.]
    ]
  }
  let has-modes = summary != none and summary.modes > 0
  let on = (
    if varies(data) and data.verdict == "stable" and data.deployment.ranges != () [the parameters],
    if is-sampled(data) [the time #if has-modes [since the last] else [until the next] sample],
    if has-modes and summary.modes > 1 {
      if data.deployment.refuted != none and data.deployment.refuted.cycle != () [the place in the cycle of periods] else [the commands in flight or lost]
    },
  ).filter(item => item != none)
  [The checker closes the loop itself. The certificate gives a quadratic form $V$ in the loop's whole state]
  if summary != none and summary.legendre != none [ and in the commands that are still within the dead time]
  if on != () [, which may depend on #on.join(", ", last: " and ")]
  if data.verdict == "stable" [
    #h(-0.33em). It is positive, and its mean falls#if is-sampled(data) [ between samples and does not rise at any].
    #if varies(data) [That is decided for all the plants at once, and not on a grid of them.]
  ] else [
    #h(-0.33em). For the one plant named, its mean starts positive and never
    falls#if data.verdict == "unstabilizable" [, whatever the commands are].
  ]
}

#let witness(data) = {
  let (is_hurwitz, cells, modes, legendre, pieces, clock_degree, degree) = data.witness.summary
  [The witness has #counted(cells, "cell")]
  if is_hurwitz [ for the Hurwitz test, and no matrix]
  if degree > 0 [, of degree #degree in each parameter]
  if modes > 1 [, with #modes modes]
  if is-sampled(data) [, with up to #counted(pieces, "piece") of degree #clock_degree in the time between samples]
  if legendre != none [, with #counted(legendre, "Legendre polynomial") for the dead time]
  [. The checker expanded each inequality in Bernstein polynomials, and decided every coefficient in integer
    arithmetic, with no tolerance.]
}

#let expressions(rows) = part(breakable: true)[Entries][
  #grid(columns: (auto, 1fr), column-gutter: 10pt, row-gutter: 0.6em, ..rows.flatten().map(text => verbatim(raw(text))))
]

#let regions(data) = part[Region][
  #let drawn = data.plots.pairs().filter(((name, _)) => name.starts-with("region"))
  #grid(columns: drawn.len(), column-gutter: 12pt, ..drawn.map(((_, svg)) => plot(svg, "The region of stability")))
  #small[
    The shading is a floating-point estimate of where a plant is stable#if is-sampled(data) [ at a constant period], and proves nothing.
    Whatever has no axis is as in #if data.verdict == "unstable" [the counterexample] else [the nominal plant].
  ]
]

#let bounds(data) = {
  let (upper, lower, gap, rms, rms_left_out) = data.bounds
  if upper == none [No bound on the cost was proved. ] else [
    #if data.has_input [This #feedback(data) costs] else [The cost is] at most #strong(num(upper))#if varies(data) [ on every plant].
  ]
  if lower != none and data.has_input [
    No stabilizing feedback costs less than #strong(num(lower))#if varies(data) [ on the nominal plant]#if (
      gap != none and not varies(data)
    ) [, so this is within #strong[#num(gap)%] of the best possible].
  ]
  if rms != () [

    Under the additive noise $W$, the steady root mean square is at most
    #rms.map(((name, index, x)) => box[#strong(num(x)) for $italic(#name)_#index$]).join(", ")#if rms_left_out > 0 [
      (the attached result has #rms_left_out more)].
  ]
}
