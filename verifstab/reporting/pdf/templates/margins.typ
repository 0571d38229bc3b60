// The requirements and the margins.
#import "style.typ": *

#let amount(figure, unit) = if unit == "deg" [#num(figure)°] else if unit == "" { num(figure) } else [#num(figure)~#unit]

#let requirements(data) = {
  let standing = (
    proved: [Proved],
    open: box(stroke: (thickness: 0.7pt, dash: "densely-dotted"), outset: 1.8pt, strong[OPEN]),
    refuted: box(fill: red, outset: 1.8pt, text(fill: white, strong[REFUTED])),
  )
  let meaning = (proved: [], open: [neither proved nor refuted], refuted: [the loop provably misses it])
  ruled(
    columns: (auto, auto, auto, 1fr),
    align: (left, right, left, left),
    pad: 3pt,
    ([Margin], [At least], [Outcome], []),
    ..for row in data.requirements {
      let label = row.label + if row.name == "gain_margin" [, both ways]
      (label, amount(row.required, row.unit), standing.at(row.status), text(fill: grey, meaning.at(row.status)))
    },
  )
}

#let advised(data) = data.requirements.filter(row => row.advice != none)
#let advice(data) = list(..advised(data).map(row => [#row.label: #verbatim(row.advice)]))

#let meaning(data, row) = {
  let own = if data.system.inputs == 1 [ at the input] else if row.input == none [ of an input] else [ of an input, least at $u_#row.input$]
  (
    gain_margin_up: [gain#own],
    gain_margin_down: [gain#own],
    phase_margin: [phase#own],
    disk_margin: [gain and phase#if data.system.inputs > 1 [, at all inputs] else [ together]],
    delay_margin: [further delay],
    highest_loss: [share of commands lost],
    longest_period: [time between samples],
    tolerance_scale: [factor on every tolerance],
    noise_factor: [factor on the noise],
    decay_rate: [$r$: $EE|x|^2$ falls like #if data.discrete { $(1 - r)^k$ } else { $e^(-r t)$ }],
  ).at(row.name)
}

#let margins(data) = {
  if data.margins == none { return [Not computed. Run again with `--margins` to have them.] }
  let (rows, left_out, not_asked) = data.margins
  let refuted = rows.any(row => row.refuted)
  let limit(row) = if row.upper == none [none found] else {
    let shown = amount(row.upper, if row.name == "delay_margin" { "" } else { row.unit })
    if row.refuted { shown } else [$approx$~#shown]
  }
  if rows != () {
    ruled(
      columns: (auto, 1fr, auto, auto),
      align: (left, left, right, right),
      pad: 3pt,
      ([], [], [Proved, at least], [Limit]),
      ..for row in rows {
        let ends = if row.lower == none { ([none proved], [–]) } else { (strong(amount(row.lower, row.unit)), limit(row)) }
        (row.label, text(fill: grey, meaning(data, row)), ..ends)
      },
    )
    v(0.65em, weak: true)
    small[
      Each margin has its own certificate#if rows.len() > 1 [, and they do not combine].
      #if refuted [The loop is proved unstable at a limit, unless $approx$ marks it as an estimate.] else [
        The limits are only floating-point estimates.
      ]
    ]
  } else [None was proved.]
  small[
    #left_out.map(verbatim).join([ ])
    #if not_asked != () [Not computed: #not_asked.join(", "). `--margins` asks for all.]
  ]
}
