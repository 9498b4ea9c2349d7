version: "2"

run:
  tests: true
  build-tags: [compat]

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - exhaustive
    - gochecknoglobals
    - gochecknoinits
    - gocritic
    - intrange
    - modernize
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
  settings:
    depguard:
      # Imports go one way. Each part may import only those after it: proxy, inspect, frontend,
      # pipeline, rebalance, cache, fetch, invalidation, route, cluster, stats, exchange. So each
      # rule names a part, and exempts the files that may import it. A final $ means that very
      # package, and not those beneath it.
      rules:
        proxy:
          files: ["**/internal/**", "!**/internal/scenario/**", "!$test"]
          deny: [{pkg: "github.com/cairnproxy/cairn/proxy", desc: only the harness starts a node}]
        inspect:
          files: ["$all", "!**/proxy/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/observe/inspect$", desc: imports go one way}]
        frontend:
          files: ["$all", "!**/proxy/*.go", "!**/internal/observe/inspect/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/frontend$", desc: imports go one way}]
        pipeline:
          files: ["$all", "!**/{cmd/cairn,proxy}/*.go", "!**/internal/observe/inspect/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/pipeline$", desc: imports go one way}]
        rebalance:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/fleet/rebalance$", desc: imports go one way}]
        cache:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/cache$", desc: imports go one way}]
        fetch:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance,cache}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/fetch$", desc: imports go one way}]
        invalidation:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance,cache,fetch}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/fleet/invalidation$", desc: imports go one way}]
        route:
          files: ["$all", "!**/{cmd/cairn,proxy}/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance,cache,fetch,fleet/invalidation}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/route$", desc: imports go one way}]
        cluster:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance,cache,fetch,fleet/invalidation,route,fleet/acme,fleet/certstore}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/fleet/cluster$", desc: imports go one way}]
        stats:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,pipeline,fleet/rebalance,cache,fetch,fleet/invalidation,route,fleet/cluster}/*.go"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/observe/stats$", desc: imports go one way}]
        exchange:
          files: ["$all", "!**/proxy/*.go", "!**/internal/{observe/inspect,frontend,pipeline,fleet/rebalance,cache,fetch,fleet/invalidation,route,fleet/cluster,observe/stats,observe/advice}/*.go", "!**/internal/frontend/**"]
          deny: [{pkg: "github.com/cairnproxy/cairn/internal/http/exchange$", desc: imports go one way}]
        base:
          files: ["**/internal/base/**"]
          list-mode: lax
          allow: [github.com/cairnproxy/cairn/internal/base/]
          deny: [{pkg: "github.com/cairnproxy/cairn/", desc: base knows nothing of Cairn}]
        fasthttp:
          files: ["$all", "!$test", "!**/proxy/*.go", "!**/internal/{frontend,fetch/origin,scenario}/**", "!**/bench/**"]
          deny: [{pkg: "github.com/valyala/fasthttp", desc: only the edges of a node parse HTTP}]
    exhaustive:
      default-signifies-exhaustive: true
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: blank-imports
        - name: context-as-argument
          arguments:
            - allowTypesBefore: "*testing.T,testing.TB"
        - name: context-keys-type
        - name: dot-imports
        - name: error-naming
        - name: error-return
        - name: error-strings
        - name: errorf
        - name: exported
        - name: increment-decrement
        - name: indent-error-flow
        - name: package-comments
        - name: range
        - name: receiver-naming
        - name: superfluous-else
        - name: time-naming
        - name: unexported-return
        - name: unreachable-code
        - name: var-declaration
  exclusions:
    presets:
      - std-error-handling

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
