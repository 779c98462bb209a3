version: "2"

run:
  timeout: 10m
  build-tags:
    - testbed
    - netem
    - install

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - forbidigo
    - gocognit
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    gocognit:
      min-complexity: 30
    misspell:
      ignore-rules: [cancelled, stationd]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{ allowTypesBefore: "*testing.T,testing.TB" }]
        - name: error-strings
        - name: exported
          arguments: [disableStutteringCheck]
        - name: package-comments
        - name: receiver-naming
        - name: unused-parameter
        - name: var-naming
    forbidigo:
      analyze-types: true
      forbid:
        - pattern: ^time\.(Now|Since|Until|Sleep|After|AfterFunc|Tick|NewTimer|NewTicker)$
          msg: protocol logic is given the time
        - pattern: ^rand\.(N|Int|IntN|Int64|Int64N|Uint32|Uint64|Float64|Perm|Shuffle)$
          msg: protocol logic is given its random source
    # Imports point one way: cmd, drivers, machines, then ir, cache and wire, then model.
    depguard:
      rules:
        foundations:
          files: ["**/internal/{carousel,downlink,ir,cache,wire,model,pack}/*.go", "!$test"]
          list-mode: lax
          allow: [cellcache/internal/model, cellcache/internal/pack, cellcache/internal/wire]
          deny:
            - { pkg: cellcache, desc: this layer imports nothing above it }
        machines:
          files: ["**/internal/{station,unit,validation,mesh}/*.go", "!$test"]
          list-mode: lax
          allow:
            - cellcache/internal/cache
            - cellcache/internal/carousel
            - cellcache/internal/downlink
            - cellcache/internal/ir
            - cellcache/internal/model
            - cellcache/internal/unit$
            - cellcache/internal/validation$
            - cellcache/internal/versioning$
            - cellcache/internal/wire
          deny:
            - { pkg: cellcache, desc: a machine imports no driver }
        no-io:
          files: ["**/internal/{station,unit,validation,mesh,versioning/peer,carousel,downlink,ir,cache,wire,model,pack}/*.go", "!$test"]
          list-mode: lax
          allow: [net/netip]
          deny:
            - { pkg: net, desc: protocol logic does no I/O }
            - { pkg: os, desc: protocol logic does no I/O }
            - { pkg: crypto/rand, desc: protocol logic is given its random source }
            - { pkg: go.uber.org/zap, desc: protocol logic returns notices }
            - { pkg: github.com/prometheus, desc: protocol logic keeps plain counts }
        peer:
          files: ["**/internal/versioning/peer/*.go", "!$test"]
          list-mode: lax
          allow: [cellcache/internal/kv, cellcache/internal/model, cellcache/internal/pack, cellcache/internal/versioning$]
          deny:
            - { pkg: cellcache, desc: a machine imports no driver }
        checker:
          files: ["**/internal/check/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: cellcache, desc: the checker shares no logic with what it judges }
        unit-side:
          files: ["**/internal/{device,unitd,daemon,httpd,link,cachefile}/*.go", "**/cmd/mu/*.go", "!$test"]
          list-mode: lax
          deny:
            - { pkg: cellcache/internal/station, desc: mu links nothing of the station }
            - { pkg: cellcache/internal/versioning, desc: mu links nothing of the station }
            - { pkg: cellcache/internal/sim, desc: mu links nothing of the simulator }
  exclusions:
    rules:
      - linters: [forbidigo]
        path-except: ^internal/(station|unit|validation|mesh|versioning/peer|carousel|downlink|experiments|ir|cache|wire|model|pack|sim|check)/
      - linters: [forbidigo]
        path: bench_test\.go$

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt]
