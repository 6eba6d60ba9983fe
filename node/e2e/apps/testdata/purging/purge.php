<?php
// Plugin Name: Purge like Proxy Cache Purge

function send_purge(string $target, array $fields): void {
    $run = json_decode(file_get_contents(ABSPATH . 'run.json'));
    $curl = curl_init("http://$run->cache$target");
    curl_setopt_array($curl, [
        CURLOPT_CUSTOMREQUEST => 'PURGE',
        CURLOPT_HTTPHEADER => ['Host: ' . parse_url($run->url, PHP_URL_HOST), ...$fields],
        CURLOPT_RETURNTRANSFER => true,
        CURLOPT_PROXY => '',
    ]);
    curl_exec($curl);
}

add_action('template_redirect', function (): void {
    header('X-Cache-Tags: site-1,' . (is_singular() ? 'p-' . get_the_ID() : (is_home() ? 'home' : 'archive')));
});

add_action('post_updated', function (int $id): void {
    send_purge(parse_url(get_permalink($id), PHP_URL_PATH), ['X-Purge-Method: default']);
    send_purge('/', ['X-Purge-Method: tags', "X-Cache-Tags-Pattern: p-$id|home"]);
    send_purge('/category/.*', ['X-Purge-Method: regex']);
});
