# `stepwell plugin test` runs these, and then again with each kind of trouble in place of the answers.
- name: posts the mapped fields
  config:
    url: https://hooks.example/scans
    fieldMappings:
      - { source: asset.assetName, target: title }
  answers:
    - { status: 201, body: { id: 7 } }
  expect:
    requests:
      - { method: POST, url: https://hooks.example/scans, body: { title: Pier 4 } }
    response: { id: 7 }
