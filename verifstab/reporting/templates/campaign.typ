#let campaign(data) = [x]
