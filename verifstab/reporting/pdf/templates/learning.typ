// What a report says about a gain that was learned from data.
#import "style.typ": *
#import "matrix.typ": matrix
#import "statement.typ": statement

#let risk(learning) = str(calc.round(100 - float(learning.confidence.trim("%")), digits: 8)) + "%"

#let description(data) = if data.learning == none [No model] else {
  let (states, inputs, paths, steps) = data.learning
  let time = if data.discrete [discrete] else [continuous]
  [#counted(states, "state"), #counted(inputs, "input"), #time time; ]
  [#counted(paths, "path"), #counted(steps, "step") in all]
}

#let tested-on(learning) = if learning.split != none [, on data that had no part in finding it]

#let claim(data) = {
  let (continuous, period) = data.learning.loop
  let held = [is applied every #num(period) and held]
  let run = if period == none [acts at once] else if continuous [acts at once, or #held] else { held }
  [
    For the unknown plant, under feedback that #run,
    $ Pr(thin "the test passes, and yet the loop does not decay in mean square" thin) lt.approx #risk(data.learning). $
    Deviations then die out, but for the bounded effect of any additive or sensor noise. The chance is over the
    noise in the data, and is approximate.
  ]
}

#let recheck-command(data) = {
  let period = if data.learning.loop != none and not data.learning.loop.continuous { data.learning.loop.period }
  let flag = if data.controller == none { "--gain" } else { "--controller" }
  "verifstab certify MODEL " + flag + " result.json" + if period != none { " [--period " + period + "]" }
}

#let sentence(text) = verbatim(upper(text.first()) + text.slice(1) + ".")

// What page one needs beside the gain.
#let use(learning) = {
  let (operating_point: point, slow_growth, benefit, next_step) = learning
  (
    if point != none {
      entry("feedback", [About])[
        #matrix($x_0^top$, point.x, size: 230pt) #h(1.5em) #matrix($u_0^top$, point.u, size: 100pt)

        The feedback acts on $x - x_0$, and its output is added to $u_0$.
      ]
    },
    if slow_growth != none { entry("why", [Blind spot], sentence(slow_growth)) },
    if benefit != none and benefit.little != none { entry("advice", [Benefit], sentence(benefit.little)) },
    if next_step != none { entry("advice", [Next step], verbatim(next_step)) },
  )
}

#let assumptions(learning) = if learning == none [Nothing was recorded.] else {
  list(..learning.assumptions.map(item => {
    if item.contradicted [*The data contradict this:* ]
    statement(item.statement)
  }))
}

#let margins(data) = {
  let (evidence, confidence) = data.learning
  ruled(
    columns: (1fr, auto, auto),
    align: (left, right, right),
    ([], [Estimated], [At #confidence confidence]),
    [Standard errors from the fit to a loop that does not decay], num(evidence.margin), [#num(evidence.required_margin) needed],
    [Decay rate of $EE|x|^2$#if data.discrete [, per step]],
    num(evidence.decay_rate),
    if evidence.bound == none [–] else [at least #num(evidence.bound)],
  )
}

#let splits = (paths: [other paths], blocks: [other blocks of time], experiments: [later experiments])

#let confidence(learning) = {
  let (evidence, more_data) = learning
  if learning.confidence == none [
    The verdict does not rest on the data: the gain was put to the model, as any other gain would be.
  ] else if evidence == none [
    No gain was put to the test.
  ] else if evidence.margin == none [
    The data show no decay under this feedback, so the test at #learning.confidence confidence was not passed.
  ] else if learning.model != none and (learning.split == none or learning.model.lags != "0") [
    Every plant within #num(evidence.margin) standard errors of the fit decays under this feedback, by a
    #if learning.model.lags == "0" [Lyapunov function] else [small-gain test]. A confidence of #learning.confidence takes #num(evidence.required_margin) of them, which covers
    every feedback at once, and so also one that came from the same data.
    These figures are the run's own: the data are not attached, so they were not checked again.
  ] else [
    The learner's data gave a matrix $P succ 0$. The held-out data, in #evidence.groups independent groups, put
    the expected drift of $x^top P x$ below zero by #num(evidence.margin) standard errors in its worst direction.
    A confidence of #learning.confidence takes #num(evidence.required_margin) of them.
    These figures are the run's own: the data are not attached, so they were not checked again.
  ]
  if more_data != none [
    A verdict would take roughly #num(more_data.factor) times as much data, or #counted(more_data.steps, "step").
  ]
}

#let plant(data) = {
  let (model, noise, horizon, dt) = data.learning
  let (s, delayed) = (if model.C == none { $x$ } else { $s$ }, if model.delay == "0" or model.estimate { $k$ } else { $k - #model.delay$ })
  heading[The fitted plant]
  part[Model][
    In deviations from the operating point,
    #box(if model.discrete { $#s _(k+1) = A #s _k + B u_#delayed$ } else { $dot(#s) = A #s + B u$ })#{
      if model.C != none [ and #box($x = C s$)]
    }#if model.discrete [, with samples #num(dt) apart].
    #if model.estimate [
      This estimate is the one that the evidence rests on, and is saved as `estimated-system.json`.
      #if model.lags != "0" [Its #counted(model.states, "state") hold a fit on #counted(model.lags, "earlier sample"), and so any delay.]
      #if model.channels != "0" [It has #counted(model.channels, "channel") of multiplicative noise too.]
    ] else if model.lags != "0" [This sums up a fit on #counted(model.lags, "earlier sample"), on which the test was run.]

    #if not model.estimate or model.lags == "0" {
      block(above: 1.2em)[
        #matrix($A$, model.A, size: 150pt) #h(1.5em) #matrix($B$, model.B, size: 100pt)
        #if model.C != none [#h(1.5em) #matrix($C$, model.C, size: 150pt)]
      ]
    }
  ]
  if model.steady_gain != none { part[Steady gain][#matrix($x slash u$, model.steady_gain, size: 150pt)] }
  part[Dynamics][#facts(
    ([Main poles, in #emph(model.pole_plane)], verbatim(model.poles)),
    ([Delay of the input], if model.delay == "0" [none found] else { counted(model.delay, "sample") }),
  )]
  if data.learning.benefit != none {
    let (decay_rate, rms, input_rms) = data.learning.benefit
    part[Effect][
      #ruled(
        columns: (1fr, auto, auto),
        align: (left, right, right),
        ([On the fitted plant], [With the feedback], [In open loop]),
        [Decay rate of $EE|x|^2$#if data.discrete [, per step]], ..decay_rate.map(num),
        ..rms.enumerate(start: 1).map(((i, row)) => ([Root mean square of $x_#i$], ..row.map(num))).flatten(),
        ..input_rms.enumerate(start: 1).map(((i, level)) => ([Root mean square of $u_#i$], num(level), [0])).flatten(),
      )
      #v(0.65em, weak: true)
      #small[A negative rate is a growth. #if rms != () [The root mean squares are under the recorded noise alone.]]
    ]
  }
  if noise != none {
    part[Noise][
      #ruled(
        columns: (1fr, auto, auto, auto, auto),
        align: (left, right, right, right, right),
        ([State], [Noise in a step], [Sensor noise], [Step of readings], [Prediction error]),
        ..noise.levels.enumerate(start: 1).map(((state, row)) => ($x_#state$, ..row.map(num))).flatten(),
      )
      #v(0.65em, weak: true)
      #small[
        Rough root mean squares, in each state's own units. The noise was #if not noise.multiplicative [not] seen to
        depend on the size of the signals.
      ]
    ]
  }
  let predictions = data.plots.pairs().filter(((name, _)) => name.starts-with("prediction"))
  if predictions != () {
    part(breakable: true)[Prediction][
      The fit was repeated without the end of a path, and run there on the logged inputs. It starts again from the
      measurements every #counted(horizon, "sample").
      #grid(columns: 2, column-gutter: 12pt, row-gutter: 8pt, ..predictions.enumerate(start: 1).map(((state, (_, svg))) => {
        box(place(top + left, dy: 2pt, $x_#state$) + plot(svg, "A state as it was measured, and as it was predicted"))
      }))
    ]
  }
}

#let evidence(data) = {
  let learning = data.learning
  if learning.model != none { plant(data) }
  heading[The data]
  part[Record][#facts(
    ([Paths], [#learning.paths#if learning.experiments != none [, from #counted(learning.experiments, "experiment")]]),
    ([Steps], learning.steps),
    if not data.discrete { ([Sampling], [every #num(learning.dt) (median), with #learning.input_kind inputs]) },
    if data.method != none { ([Estimator], learning.estimator) },
    if learning.split != none { ([Learned from], counted(learning.learned_from, "step")) },
    if learning.split != none { ([Held out], [#counted(learning.held_out, "step"), from #splits.at(learning.split)]) },
  )]
  part[Excitation][#facts(
    ([Rank], [#learning.unknowns products of the signals are independent]),
    ([Condition number], [#num(learning.condition_number), in whitened coordinates]),
    ([Exploration], [#learning.exploration of the least excited input is independent]),
    if learning.coarseness != none { ([Coarseness], [#num(learning.coarseness): the interval times the fastest rate]) },
  )]
  part[Confidence][#confidence(learning)]
  if data.system == none { part[Over time][There is no plot of $EE|x|^2$, which takes a model.] }
}
