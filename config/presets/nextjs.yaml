# Next.js. It states its own lifetimes, and sends no purges.
rules:
  # One URL has a page and several payloads of server components. The parameter _rsc stays in the name too.
  - key:
      headers: [rsc, next-router-state-tree, next-router-prefetch, next-router-segment-prefetch, next-url]
    heuristic: false

  # Draft mode.
  - bypass: {cookies: [__prerender_bypass, __next_preview_data]}

  - match: {path: "*/_next/static/*"}
    cookies: {drop: ["*"]}
