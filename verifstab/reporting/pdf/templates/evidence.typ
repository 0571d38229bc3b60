// The pages after the first. Nothing here but the witness bears on a proved verdict.
#import "style.typ": *
#import "matrix.typ": *
#import "deployment.typ"
#import "learning.typ"
#import "responses.typ": responses

#let model(data) = {
  let (A, B, noise, channels) = data.system
  part(breakable: true)[Model][
    #let pairs = ((matrix($A$, A), matrix($B$, B)),) + for (i, (C, D)) in noise.enumerate(start: 1) {
      let index = if channels > 1 { str(i) }
      ((matrix($C_#index$, C), matrix($D_#index$, D)),)
    }
    #if not data.has_input { pairs = pairs.map(pair => pair.slice(0, 1)) }
    #let others = ("E", "H", "J", "W").filter(name => data.system.at(name) != none)
    #if others != () { pairs.push(others.map(name => matrix($italic(#name)$, data.system.at(name)))) }
    #context if fits(pairs.flatten()) { matrices(..pairs.flatten()) } else { for pair in pairs { matrices(..pair) } }
    #small[
      #if data.name_is_altered [
        The name on page one is cut short, or gives some characters by their code points; the attached result has it
        as it was written.
      ]
      #if channels > noise.len() [The first #noise.len() of #channels noise channels are shown.]
      #if deployment.varies(data) [This is the nominal plant.]
      Entries are rounded here, and exact in the attachments. #if (A, B, noise).flatten().any(is-drawn) { key }
    ]
  ]
}

#let witness(data) = {
  let (P, direction) = data.witness
  if P == none { return part[Witness][#deployment.witness(data)] }
  part[Witness][
    #matrices(matrix($P$, P), if direction != none { matrix($v^top$, direction) })
    The inequalities of the proof were decided in integer arithmetic, with no tolerance.
    #if P.exact and (direction == none or direction.exact) [The figures above are exact.] else [
      It used the certificate's exact entries, which are rounded above.
    ]
  ]
}

#let gain-entries(rows) = part[Gain in full][
  #set text(size: 9pt)
  #let is-short = rows.flatten().all(entry => entry.len() <= 20) and rows.flatten().len() != 4
  #grid(
    columns: (auto, 1fr) * if is-short { 3 } else { 2 },
    column-gutter: 4pt,
    row-gutter: 0.7em,
    align: bottom,
    ..for (i, row) in rows.enumerate(start: 1) {
      for (j, entry) in row.enumerate(start: 1) { (text(fill: grey, $K_(#str(i), #str(j))$), raw(entry)) }
    },
  )
]

#let mean-square(data) = part[Over time][
  #let missing = data.curves.pairs().filter(((_, drawn)) => not drawn).map(array.first)
  #if "mean-square" in data.plots {
    plot(data.plots.mean-square, "The mean square of the state over time")
    small[
      $EE|x|^2$ from a start of length 1 in a random direction, by the second-moment equation. These samples are
      floating-point estimates: they illustrate, and prove nothing.
    ]
  }
  #if missing != () [

    The plot of $EE|x|^2$ is left out for the #missing.join(" and the ") loop: it could not be computed to 2% within
    the work that a report allows itself.
  ]
]

#let weights(label, shown) = part(label, matrices(
  ..(($Q$, shown.Q), ($R$, shown.R), ($N$, shown.at("N", default: none)), ($Sigma_0$, shown.Sigma0))
    .filter(pair => pair.last() != none)
    .map(pair => matrix(..pair, size: 48pt)),
))

#let rules = (adaptive: [The adaptive rule], paper: [The paper's rule])

#let run(method, from-data, feedback) = part[Run][
  #rules.at(method.rule, default: [A rule of the user's own])
  #if method.steps == 0 [took no step] else [
    took #counted(method.steps, "step") from $alpha_0 = #num(method.alpha0)$ to $alpha = #num(method.last_alpha)$]#if (
    method.bound != none and method.steps > 0
  ) [, where Theorem~3.1 allows
    #if method.target == "0" { $ceil(alpha_0 slash tilde(alpha)) = #num(method.bound)$ } else { num(method.bound) }].
  #if method.zeta != none and method.steps > 0 [
    A step may raise the cost by the factor $zeta = #num(method.zeta)$#if method.largest_ratio != none [, and the
      largest rise was by #num(method.largest_ratio)].
  ]
  #if method.cost != none [
    The #feedback's cost is #num(method.cost)#if method.optimal [, which is optimal for these weights].
  ]
  #if from-data [The costs and the bound are estimates.] else [These figures are the run's own, in floating point.]
]

#let step-plots(data) = {
  part[By step][
    #grid(
      columns: (1fr, 1fr),
      column-gutter: 12pt,
      row-gutter: 5pt,
      plot(data.plots.discount, "The discount by step"), plot(data.plots.cost, "The cost by step"),
      small[
        The discount $alpha$.
        #if data.method.bound == none [This run has no bound on its steps.] else [
          The dashed line reaches #num(data.method.target) at the bound of Theorem~3.1.
        ]
      ],
      small[The cost $J$ before and after the discount falls by $delta$. The limit is $zeta J(alpha)$.],
    )
  ]
}

#let step-table(rows) = {
  let columns = range(4).map(j => aligned(rows.map(row => row.figures.at(j))))
  part[Steps][#ruled(
    columns: (auto, 1fr, 1fr, 1fr, auto, auto),
    align: (right, center, center, center, center, right),
    ([Step], $alpha$, $delta$, $J(alpha)$, $J(alpha - delta) slash J(alpha)$, [Iterations]),
    ..for (i, row) in rows.enumerate() {
      if i > 0 and row.number > rows.at(i - 1).number + 1 { ($dots.v$,) + ([],) * 5 }
      (str(row.number), ..columns.map(column => column.at(i)), str(row.iterations))
    },
  )]
}

#let provers = (lmi: [the LMI prover], lyapunov: [the Lyapunov prover], hurwitz: [the Hurwitz test])

#let provenance(data) = {
  heading[Provenance]
  part(if data.prover == none [Run] else [Solvers])[#facts(
    ([Command], raw("verifstab " + data.command)),
    if data.prover != none {
      ([Witness found by], [#provers.at(data.prover)#if data.solver != none [ (#verbatim(data.solver.name))]])
    },
    if data.solver != none and data.solver.options != () {
      ([Options], listed(data.solver.options, between: "\u{a0}=\u{a0}"))
    },
    if data.witness != none { ([Checked by], [the exact check, which trusts no solver]) },
  )]
  if data.notes != () { part(breakable: true)[Run notes][#list(..data.notes.map(verbatim))] }
  software(data)
  if data.witness != none { part[Result][#digest(data, "result.json")] }
  if data.method != none { source }
}

#let evidence(data) = {
  if data.system != none {
    heading(if data.witness == none [The system] else [The system and the witness])
    model(data)
    if data.deployment != none and data.deployment.expressions != () { deployment.expressions(data.deployment.expressions) }
    if data.controller != none and data.controller.laws != () { part[Controller][#deployment.controller-matrices(data)] }
    if "region-0" in data.plots { deployment.regions(data) }
    if data.witness != none { witness(data) }
    if data.gain_entries != none { gain-entries(data.gain_entries) }
    if data.curves != (:) { mean-square(data) }
    if data.responses != none and data.responses.inputs == () { responses(data) }
    if data.method == none and data.bounds != none {
      weights([Weights], data.weights + if not data.has_input { (R: none) })
    }
  }
  if data.learning != none {
    learning.evidence(data)
    if data.system == none and data.gain_entries != none { gain-entries(data.gain_entries) }
  }
  if data.responses != none and data.responses.inputs != () { responses(data) }
  if data.method != none {
    block(breakable: false, above: 27pt, below: 17pt, {
      heading[The discount method]
      run(data.method, data.learning != none, deployment.feedback(data))
      if data.weights != none { weights([Weights], data.weights) }
      if data.path_weights != none { weights([Path weights], data.path_weights) }
      if data.method.steps > 0 { step-plots(data) }
    })
    if data.method.steps > 0 { step-table(data.method.table) }
  }
  block(breakable: data.notes != (), above: 27pt, provenance(data))
}
