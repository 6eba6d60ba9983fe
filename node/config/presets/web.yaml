# For any site or application: the origin's headers decide what is stored.

# 502 or 504 when the origin fails, as from any reverse proxy.
error_status: gateway

key:
  # Pages hold absolute links, and redirects depend on the scheme.
  scheme: on
  # A signed URL must reach the origin byte for byte.
  keep_spelling: on
  # Added by advertising and mailing services, and read by scripts in the browser.
  ignore_params: [
    "utm_*", gclid, gclsrc, gbraid, wbraid, dclid, gad_source, gad_campaignid, srsltid, _ga, _gl,
    fbclid, igshid, msclkid, twclid, ttclid, li_fat_id, yclid, epik,
    mc_cid, mc_eid, _hsenc, _hsmi, mkt_tok, "mtm_*", pk_campaign, pk_kwd,
  ]

ttl:
  policy: standard

compress:
  enabled: on

origin:
  # Applications build their links and redirects from the Host that the client used.
  host: "*"
  # A report or a long poll takes longer than a file.
  receive_timeout: 60s
