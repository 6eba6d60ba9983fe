# For WordPress, with or without WooCommerce or Easy Digital Downloads.
# Patterns begin with * so that they hold in a subdirectory too.
preset: web

ttl:
  # WordPress gives its pages no lifetime. A minute absorbs a crowd, and shows an edit soon without a purge.
  # The first two lines keep that minute from files; a new version of WordPress changes ?ver= in its own.
  custom: |
    */wp-includes/*, 1d
    */wp-content/*, 1h
    /*, 1m
  res3xx: 1m

headers:
  # A feed's validators are those of its newest post, so they stay the same when another is withdrawn.
  rules: |
    */feed*, $ORGREQ[If-None-Match], unset
    */feed*, $ORGREQ[If-Modified-Since], unset
    *?*feed=*, $ORGREQ[If-None-Match], unset
    *?*feed=*, $ORGREQ[If-Modified-Since], unset

bypass:
  # An entry stored under ttl.custom is served whatever cookies a request has, so these lines must name
  # everyone who needs their own page. Each says "bypass": a bare line would make a POST cacheable.
  rules: |
    # Signed-in users, recovery mode, commenters and password-protected posts.
    $COOKIE[wordpress_logged_in*], bypass
    $COOKIE[wordpress_sec_*], bypass
    $COOKIE[wordpress_rec_*], bypass
    $COOKIE[comment_author_*], bypass
    $COOKIE[wp-postpass_*], bypass
    $HEADER[Authorization], bypass
    $HEADER[X-WP-Nonce], bypass

    # Carts, and the sessions of plugins.
    $COOKIE[*woocommerce_*], bypass
    $COOKIE[edd_*], bypass
    $COOKIE[PHPSESSID], bypass

    # The admin, and every script but index.php: login, cron, sign-up, those of plugins.
    */wp-admin, bypass
    */wp-admin/*, bypass
    */wp-*.php*, bypass
    */xmlrpc.php*, bypass
    *?*doing*wp*cron*, bypass

    # The REST API. In a parameter's name * stands for _, since PHP reads a dot or a space there alike.
    */wp-json, bypass
    */wp-json/*, bypass
    *?*rest*route*, bypass

    # Previews, the customizer, links with a nonce, and a comment that awaits moderation.
    *?*preview*, bypass
    *?*customize*, bypass
    *?*nonce*, bypass
    *?*unapproved*, bypass
    *?*moderation-hash*, bypass

    # The shops' own pages under their usual names, and their actions, callbacks and downloads.
    */cart, bypass
    */cart/*, bypass
    */checkout, bypass
    */checkout/*, bypass
    */my-account, bypass
    */my-account/*, bypass
    */wc-api/*, bypass
    */wc-auth/*, bypass
    */edd-api/*, bypass
    *?*add-to-cart*, bypass
    *?*wc-a*, bypass
    *?*wc*order*, bypass
    *?*download*file*, bypass
    *?edd*, bypass
    *?*&edd*, bypass
