- name: follows each next link
  config: &config { catalogue: "https://stac.example/v1/", bbox: "9,53,10,54", pageSize: 2 }
  answers:
    - body:
        features: [{ id: pier-1 }, { id: pier-2 }]
        links: [{ rel: next, href: "https://stac.example/v1/pages/2" }]
    - body: { features: [{ id: pier-3 }] }
  expect:
    requests:
      - url: https://stac.example/v1/search?bbox=9%2C53%2C10%2C54&limit=2
      - url: https://stac.example/v1/pages/2
    response: { count: 3, ids: [pier-1, pier-2, pier-3] }

- name: is denied a next link on another origin
  config: *config
  answers:
    - body: { features: [], links: [{ rel: next, href: "https://elsewhere.example/2" }] }
  expect:
    error: { kind: denied, code: DestinationNotGranted }

- name: warns when it stops early
  config: { catalogue: "https://stac.example", bbox: "9,53,10,54", maxPages: 2 }
  answers:
    - repeat: true
      body: { features: [{ id: pier-1 }], links: [{ rel: next, href: "https://stac.example/more" }] }
  expect:
    response: { count: 2 }
    warnings: [{ $contains: raise `maxPages` }]
