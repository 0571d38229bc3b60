// The Bode, Nyquist and step plots.
#import "style.typ": *
#import "deployment.typ": is-sampled

#let how(data) = {
  let (inputs, omitted, corners, cycle) = data.responses
  let m = data.system.inputs
  [
    *These plots are floating-point estimates, and prove nothing.*
    $L$ is the loop broken at the plant's input, in the sign for which it closes as $1 + L$, so the critical point is~$-1$.
    #if m > 1 [One input is broken at a time, with the others closed#if inputs.len() < m [; #inputs.len() of the #m are drawn].]
    #if is-sampled(data) or data.discrete [
      It includes #if is-sampled(data) [the hold and] any delay, and is drawn up to the Nyquist frequency.
    ] else if data.deployment != none and data.deployment.latency != none [It includes the dead time.]
    #if omitted != () [They *leave out #omitted.join(", ", last: " and ")*, which the proofs take in.]
    #if corners > 0 [The pale lines are #corners corners of the stated ranges; a plant between them may be worse.] else if (
      data.responses.varies
    ) [At this size, only the nominal plant is drawn.]
    #if cycle [The counterexample, in red, has a step response only, since its periods vary.]
  ]
}

#let readings(data, own) = {
  let named = (gain_margin_up: [a gain margin up], gain_margin_down: [a gain margin down], phase_margin: [a phase margin])
  let loop = if data.responses.varies [The nominal loop] else [The loop]
  if data.responses.omitted != () { loop = [#loop as drawn] }
  let found = own.margins.map(((name, size, frequency)) => [#named.at(name) of #num(size)#if name == "phase_margin" [°] else [~dB] at #box[$omega = #num(frequency)$]])
  if own.is_stable == false [#loop is not stable, so no margin is marked. ] else if found != () [
    #loop has #found.join(", ", last: " and ").
  ] else if own.is_stable == true [#loop has no crossover of gain or phase at the frequencies shown. ]
  if own.unstable_poles == 0 [

    $L$ has no unstable pole, so the Nyquist curve of a stable loop does not encircle~$-1$.
  ] else if own.unstable_poles != none [

    $L$ has #counted(own.unstable_poles, "unstable pole"), so the Nyquist curve of a stable loop encircles~$-1$
    #if own.unstable_poles == 1 [once] else [#own.unstable_poles times] anticlockwise, in part outside this picture if its
    gain is high.
  ]
}

#let at-input(data, own) = {
  let drawn(name, alt) = plot(data.plots.at(name + "-" + str(own.number)), alt)
  let several = data.system.inputs > 1
  let label(name) = if several [#name, $u_#own.number$] else { name }
  part(label[Bode], stack(drawn("gain", "The loop's gain by frequency"), drawn("phase", "The loop's phase by frequency")))
  part(label[Nyquist], grid(
    columns: (auto, 1fr),
    column-gutter: 12pt,
    drawn("nyquist", "The loop's Nyquist curve"), pad(top: 17pt, small(readings(data, own))),
  ))
  part(label[Step], if own.output == none [The step response is left out: it could not be computed reliably.] else {
    grid(
      columns: (1fr, 1fr),
      column-gutter: 12pt,
      row-gutter: 5pt,
      drawn("tracking", "The step response of the closed loop"), drawn("disturbance", "The response to a disturbance"),
      small[
        The response of $L slash (1 + L)$ to a unit step.
        #if data.responses.is_single [
          This is $y$ after a step in the set point, if the controller acts on the error#if is-sampled(data) [, as it is sampled].
        ] else [It is how the feedback cancels a step that is added to its command.]
      ],
      small[
        The response of #if data.responses.is_single [$y$] else [$italic(#own.output.first())_#own.output.last()$, which moves most,] to a
        unit step that is added to #if several [$u_#own.number$] else [the command], such as a load.
      ],
    )
  })
}

#let responses(data) = if data.responses.inputs == () {
  part[Plots][
    The Bode, Nyquist and step plots are left out:
    #if data.responses.limits == none [they could not be computed reliably.] else [
      they are drawn for a loop of up to #data.responses.limits.first() states and #data.responses.limits.last() inputs.
    ]
  ]
} else {
  pagebreak(weak: true)
  heading[Frequency and step responses]
  part[Estimates][#how(data)]
  for own in data.responses.inputs { at-input(data, own) }
}
