- name: polls until the answer matches
  config:
    apiBase: https://jobs.example
    wait:
      poll: { path: /jobs/1, intervalSeconds: 45, successWhen: { state: done } }
  answers:
    - body: { state: running }
    - body: { state: done }
  expect:
    suspensions: [{ afterMs: 45000 }]
    response: { state: done }

- name: ends on its callback
  config: &callback
    wait: { timeoutSeconds: 600, externalCompletion: { successWhen: { state: done } } }
  wakes: [{ callback: { state: done, grade: A } }]
  expect:
    response: { grade: A }

- name: times out without one
  config: *callback
  expect:
    suspensions: [{ afterMs: 600000, callback: true }]
    error: { code: WaitTimedOut }
