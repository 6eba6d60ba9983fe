<?php
// Run from the command line: makes a site with the editor alice, the author bob and a few posts.
define('WP_INSTALLING', true);
require __DIR__ . '/wp-load.php';
require ABSPATH . 'wp-admin/includes/upgrade.php';

wp_install('A blog', 'admin', 'admin@example.test', false, '', 'password of admin');
$wp_rewrite->set_permalink_structure('/%postname%/');
delete_option('rewrite_rules'); // the first request makes them, with those of categories
foreach (['show_avatars', 'comments_notify', 'moderation_notify', 'default_pingback_flag'] as $option) {
    update_option($option, 0);
}

foreach (['alice' => 'editor', 'bob' => 'author'] as $name => $role) {
    wp_insert_user(['user_login' => $name, 'user_pass' => "password of $name", 'user_email' => "$name@example.test", 'role' => $role]);
}
foreach (['Spring', 'Summer', 'Autumn'] as $season) {
    wp_insert_post(['post_title' => $season, 'post_content' => "All about $season", 'post_status' => 'publish', 'post_author' => 1]);
}
