- name: gives the asset its record
  config:
    apiBase: https://catalogue.example
    path: /piers
    applyTo:
      resource: asset
      match: { source: name, target: asset.assetName }
      responseFieldMapping: [{ source: depth, target: "asset.depth:number" }]
  answers:
    - body: [{ name: Pier 4, depth: 12.5 }]
  expect:
    record: { asset: { metadataAttributes: { depth: 12.5 } } }
