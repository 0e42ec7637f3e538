- name: answers with the program's result
  config:
    input: { name: "${asset.assetName}", sizes: [4, 40] }
    variables: { least: 10 }
    jq: "{name, large: .sizes | map(select(. >= $least))}"
  expect:
    response: { name: Pier 4, large: [40] }
