<?php
// The test writes run.json, with what it chooses at run time.
$run = json_decode(file_get_contents(__DIR__ . '/run.json'));

define('DB_HOST', 'localhost:' . $run->socket);
define('DB_NAME', 'wordpress');
define('DB_USER', 'root');
define('DB_PASSWORD', '');
define('DB_CHARSET', 'utf8mb4');
$table_prefix = 'wp_';

define('WP_HOME', $run->url);
define('WP_SITEURL', $run->url);
define('WP_DEFAULT_THEME', 'twentytwentyone');

define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
define('AUTOMATIC_UPDATER_DISABLED', true);

// As in the file that Debian ships.
if (($_SERVER['HTTP_X_FORWARDED_PROTO'] ?? '') === 'https') {
    $_SERVER['HTTPS'] = 'on';
}

require_once ABSPATH . 'wp-settings.php';
