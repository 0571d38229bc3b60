// The report. Everything that varies comes from contents.json, and is only ever placed as text.
#import "style.typ": report
#import "verdict.typ": outcome
#import "cover.typ": cover
#import "evidence.typ": evidence
#import "campaign.typ": campaign

#let data = json("contents.json")
#let headline = outcome(data).headline

#set document(
  title: "verifstab audit report" + if data.title != none { ": " + data.title },
  description: headline,
)
#show: report.with(headline, data.digests.at("certificate.json", default: data.digests.at("result.json")))

#let descriptions = (
  "result.json": "The result that this report presents",
  "certificate.json": "The certificate that proves the verdict",
)
#for name in data.digests.keys() {
  pdf.attach(name, relationship: "data", mime-type: "application/json", description: descriptions.at(name))
}

#if data.command == "audit" { campaign(data) } else {
  cover(data)
  evidence(data)
}
