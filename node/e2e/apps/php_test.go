//go:build apps

package apps

import (
	"fmt"
	"testing"

	"tiercache/node/e2e/rig"
)

const fpmConfig = `[global]
error_log = %q
[site]
listen = %q
pm = static
pm.max_children = 4
php_admin_flag[allow_url_fopen] = off
php_admin_value[sendmail_path] = /bin/false
`

// The usual arrangement: a file if there is one, and index.php otherwise.
const phpDirectives = `
listen %s ssl; ssl_certificate %q; ssl_certificate_key %q;
types { text/css css; application/javascript js; image/png png; image/gif gif; image/svg+xml svg; font/woff2 woff2; }
gzip on; gzip_vary on; index index.php;
location / { try_files $uri $uri/ /index.php$is_args$args; }
location ~ \.php$ {
  include %q;
  fastcgi_param HTTP_HOST $http_host;
  fastcgi_param SCRIPT_FILENAME $document_root$fastcgi_script_name;
  fastcgi_buffers 16 32k; fastcgi_buffer_size 32k;
  fastcgi_pass unix:%s;
}`

// startPHP serves a directory with nginx and PHP-FPM, on a plain port and on one with TLS.
func startPHP(t *testing.T, root string) (*rig.Nginx, tlsPort) {
	t.Helper()
	w := newWorkspace(t)
	socket, secure := w.path("php.sock"), newTLSPort(t)
	w.write("fpm.conf", fmt.Sprintf(fpmConfig, w.path("fpm.log"), socket))
	fpm := "php-fpm" + w.run("php", "-r", `echo PHP_MAJOR_VERSION, ".", PHP_MINOR_VERSION;`)
	w.start(fpm, "--nodaemonize", "--force-stderr", "--allow-to-run-as-root", "--fpm-config", w.path("fpm.conf")).awaitListening("unix", socket)
	parameters := rig.NeedFile(t, "/etc/nginx/fastcgi_params")
	return rig.StartNginx(t, root, fmt.Sprintf(phpDirectives, secure.addr, secure.certificate.Cert, secure.certificate.Key, parameters, socket)), secure
}
