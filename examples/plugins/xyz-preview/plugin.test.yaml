- name: measures the points and keeps every second one
  config:
    maxPoints: 3
    output:
      derivedFiles: [{ filter: { fileExtensionFilter: .xyz }, preview: true }]
  file: deck.xyz
  files:
    deck.xyz: "9.5 53.5 1\n9.6 53.4 -2.25\n9.7 53.6 3e1\n9.8 53.5 0\n9.9 53.5 0\n"
  expect:
    response: { points: 5, bbox: "9.5,53.4,9.9,53.6", minZ: -2.25, maxZ: 30 }
    files: { preview.xyz: "9.5 53.5 1\n9.7 53.6 30\n9.9 53.5 0\n" }

- name: reads a file as a spreadsheet saves it
  config: {}
  file: deck.xyz
  files:
    deck.xyz: "\uFEFFx;y;z;intensity\r\n1,5;2;3;90\r\n\r\n4;5;6;91"
  expect:
    response: { points: 2, bbox: "1.5,2,4,5" }

- name: reads lines that cross from one chunk to the next
  config: {}
  file: deck.xyz
  files:
    deck.xyz: { text: "1.25 2.5 3\r\n-4 5 6.125\r\n", times: 1000000 }
  expect:
    response: { points: 2000000, bbox: "-4,2.5,1.25,5" }

- name: names the line that is not a point
  config: {}
  file: deck.xyz
  files:
    deck.xyz: "1 2 3\r\n4 five 6\r\n"
  expect:
    error: { code: InvalidPoints, message: { $contains: line 2 lacks a number } }
