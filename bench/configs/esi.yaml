rules:
  - esi: true
