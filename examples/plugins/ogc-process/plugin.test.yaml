- name: waits for the job and keeps its results
  config: &config
    server: https://processes.example
    process: contours
    fieldMappings:
      - { source: asset.assetName, target: site }
    output:
      derivedFiles: [{ filter: { fileExtensionFilter: .json } }]
  answers:
    - { to: POST */processes/contours/execution, status: 201, body: { jobID: j1, status: accepted } }
    - { to: GET */jobs/j1, body: { jobID: j1, status: running } }
    - { to: GET */jobs/j1, body: { jobID: j1, status: successful } }
    - { to: GET */jobs/j1/results, body: { lines: 12 } }
  expect:
    requests: [{ body: { inputs: { site: Pier 4 } } }, {}, {}, {}]
    suspensions: [{ afterMs: 10000 }, { afterMs: 10000 }]
    files: { results.json: '{"lines":12}' }

- name: fails with the server's own words
  config: *config
  answers:
    - { status: 201, body: { jobID: j1, status: accepted } }
    - body: { jobID: j1, status: failed, message: no points }
  expect:
    error: { code: JobFailed, message: { $contains: no points } }
