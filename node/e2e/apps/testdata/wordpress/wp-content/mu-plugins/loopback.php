<?php
// Plugin Name: Loopback only

// WP_HTTP_BLOCK_EXTERNAL still lets WordPress look up and call its own name.
add_filter('pre_http_request', fn(): WP_Error => new WP_Error('http_request_not_executed', 'Outbound calls are off.'));
add_filter('pre_wp_mail', '__return_true');

// Everyone comments from one address, within seconds.
add_filter('wp_is_comment_flood', '__return_false', PHP_INT_MAX);
