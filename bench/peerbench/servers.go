package main

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

var starters = map[string]func(*bench, *server, *workload) error{
	ours: (*bench).startOurs, baseline: (*bench).startOurs,
	nginx: (*bench).startNginx, varnish: (*bench).startVarnish, trafficServer: (*bench).startTrafficServer,
}

func (b *bench) startOurs(s *server, w *workload) error {
	s.admin = freeAddress()
	if !w.twoTiers {
		return b.startNode(s, w, "parent", s.addr, s.admin, "")
	}
	seed := freeAddress()
	cluster := func(gossip string) string {
		return fmt.Sprintf("cluster: {secret: only for this benchmark, listen: %q, peer_listen: %q, join: [%q]}\n", gossip, freeAddress(), seed)
	}
	s.warmAt = freeAddress()
	if err := b.startNode(s, w, "parent", s.warmAt, freeAddress(), cluster(seed)); err != nil {
		return err
	}
	if err := b.startNode(s, w, "child", s.addr, s.admin, cluster(freeAddress())); err != nil {
		return err
	}
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(100 * time.Millisecond) {
		if members, _ := b.get("http://"+s.admin+"/monitoring/cluster", ""); strings.Count(members, `"serving": true`) == 2 {
			return nil
		}
	}
	return errors.New("the child does not find its parent")
}

// startNode keeps the shipped defaults, but for a disk that holds the row's objects.
func (b *bench) startNode(s *server, w *workload, role, listen, admin, cluster string) error {
	text := fmt.Sprintf("name: %[1]s\nrole: %[1]s\ndata_dir: %[1]s\nadmin: {listen: %[2]q}\n", role, admin) + cluster +
		fmt.Sprintf("store: {memory: %s, disks: [{path: %s/cache, size: 8GiB}]}\n", cmp.Or(w.memory, "256MiB"), role) +
		fmt.Sprintf("vhosts: [{name: %s, origin: {addresses: [%q]}}]\n", host, b.origin.addr)
	if w.tls {
		http3 := ""
		if w.http3 {
			http3 = "http3: on, "
		}
		text += fmt.Sprintf("listen: [%q]\ntls: {listen: [%q], %scertificates: [{cert: %q, key: %q}]}\n", freeAddress(), listen, http3, b.cert, b.key)
	} else {
		text += fmt.Sprintf("listen: [%q]\n", listen)
	}
	if w.browser {
		text += fmt.Sprintf("log: {access: %q, access_format: combined}\n", s.accessLog())
	}
	if w.compressed {
		text += "defaults: {compress: {enabled: on}}\n"
	}
	if err := s.write(role+".yaml", text); err != nil {
		return err
	}
	binary := b.binary
	if s.name == baseline {
		binary = b.baseline
	}
	return s.launch(cmp.Or(w.cores, serverCore), listen, binary, "serve", "-c", role+".yaml")
}

// nginxFrame has no tcp_nopush, which stalls nginx on loopback.
const nginxFrame = `daemon off; worker_processes 1; worker_rlimit_nofile %d; pid nginx.pid; error_log stderr; %s
events { worker_connections 1024; multi_accept on; }
http {
  access_log off; sendfile on; tcp_nodelay on; keepalive_requests 1000000000; keepalive_timeout 600s;
  open_file_cache max=%d inactive=1h; open_file_cache_valid 1h;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  %s
}
`

func (s *server) launchNginx(core, name, listens, directives string) error {
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return err
	}
	user := ""
	if os.Getuid() == 0 {
		user = "user root;"
	}
	limit := min(files.Max, 1<<20)
	if err := s.write(name+"/nginx.conf", fmt.Sprintf(nginxFrame, limit, user, max(limit, 1024)-512, directives)); err != nil {
		return err
	}
	return s.launch(core, listens, "nginx", "-p", filepath.Join(s.dir, name), "-e", "stderr", "-c", "nginx.conf")
}

func (b *bench) startOrigin() (*server, error) {
	s := b.newServer("origin")
	locations := fmt.Sprintf("location = /status { stub_status; }\nlocation /1024/ { add_header ETag '\"1\"'; return 200 \"${uri}%s\"; }\n", padding())
	for _, size := range fileSizes {
		if err := s.write("nginx/html/"+strconv.Itoa(size), filler(size)); err != nil {
			return nil, err
		}
		locations += fmt.Sprintf("location /%[1]d/ { try_files /%[1]d =404; }\n", size)
		locations += fmt.Sprintf("location /private/%[1]d/ { expires off; add_header Cache-Control no-store; try_files /%[1]d =404; }\n", size)
	}
	if err := s.write("nginx/html/page.html", page()); err != nil {
		return nil, err
	}
	locations += fmt.Sprintf("location /%d/ { try_files /page.html =404; }\n", pageSize)
	return s, s.launchNginx(loadCore, "nginx", s.addr, fmt.Sprintf("server { listen %s; expires 1d;\n%s}", s.addr, locations))
}

const nginxCache = `proxy_cache_path cache levels=1:2 keys_zone=objects:256m inactive=1d use_temp_path=off;
  upstream next { server %s; keepalive 128; keepalive_requests 1000000000; keepalive_timeout 600s; }
  ssl_certificate %s; ssl_certificate_key %s; ssl_protocols TLSv1.3; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;
  proxy_ssl_protocols TLSv1.3; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache objects; proxy_cache_key $uri;
  server { %s location / { proxy_pass %s://next; } }`

func (b *bench) startNginx(s *server, w *workload) error {
	tier := func(name, listens, listen, next, scheme string) error {
		return s.launchNginx(serverCore, name, listens, fmt.Sprintf(nginxCache, next, b.cert, b.key, listen, scheme))
	}
	listen := "listen " + s.addr
	switch {
	case w.twoTiers:
		secure := freeAddress()
		s.warmAt = freeAddress()
		if err := tier("parent", s.warmAt, fmt.Sprintf("listen %s; listen %s ssl;", s.warmAt, secure), b.origin.addr, "http"); err != nil {
			return err
		}
		return tier("child", s.addr, listen+";", secure, "https")
	case w.http2:
		listen += " ssl http2"
	case w.tls:
		listen += " ssl"
	}
	if w.browser {
		listen += "; access_log " + s.accessLog() + " combined buffer=64k; proxy_buffer_size 32k; proxy_buffers 8 32k"
	}
	if w.compressed {
		listen += "; gzip on; gzip_vary on"
	}
	return tier("cache", s.addr, listen+";", b.origin.addr, "http")
}

func (b *bench) startVarnish(s *server, w *workload) error {
	ip, port, _ := net.SplitHostPort(b.origin.addr)
	if err := s.write("default.vcl", fmt.Sprintf("vcl 4.1;\nbackend origin { .host = %q; .port = %q; }\n", ip, port)); err != nil {
		return err
	}
	unlogged := "-RespHeader,-ReqUnset,-RespUnset,-BereqHeader,-BerespHeader,-VCL_call,-VCL_return"
	if !w.browser {
		unlogged += ",-ReqHeader,-Timestamp"
	}
	err := s.launch(serverCore, s.addr, "varnishd", "-F", "-j", "none", "-n", filepath.Join(s.dir, "work"), "-a", s.addr, "-T", "none",
		"-f", filepath.Join(s.dir, "default.vcl"), "-s", "malloc,4g", "-p", "thread_pools=1", "-p", "thread_pool_min=200",
		"-p", "vsl_mask="+unlogged)
	if err != nil || !w.browser {
		return err
	}
	return s.launch(serverCore, s.addr, "varnishncsa", "-n", filepath.Join(s.dir, "work"), "-w", s.accessLog())
}

// Traffic Server reads its disk past the page cache, so it gets a RAM cache that holds every row.
const trafficServerRecords = `exec_thread.autoconfig INT 0
exec_thread.limit INT 1
exec_thread.affinity INT 0
accept_threads INT 0
admin.user_id STRING #-1
crash_log_helper STRING NULL
log.logging_enabled INT %d
log.max_secs_per_buffer INT 1
http.server_ports STRING %s
http.wait_for_cache INT 2
http.keep_alive_no_activity_timeout_in INT 600
http.cache.required_headers INT 0
http.normalize_ae INT 0
http2.max_settings_per_minute INT 1000
cache.ram_cache.size INT 4294967296
cache.ram_cache.use_seen_filter INT 0
cache.min_average_object_size INT 2000
ssl.server.TLSv1_3.cipher_suites STRING TLS_AES_128_GCM_SHA256
body_factory.template_sets_dir STRING /etc/trafficserver/body_factory
`

const trafficServerLog = `logging:
  formats: [{name: combined, format: '%<chi> - - [%<cqtn>] "%<cqhm> %<cqup> %<cqpv>" %<pssc> %<pscl> "%<{Referer}cqh>" "%<{User-Agent}cqh>"'}]
  logs: [{filename: access.log, format: combined, mode: ascii}]
`

func (b *bench) startTrafficServer(s *server, w *workload) error {
	ip, port, _ := net.SplitHostPort(s.addr)
	port += ":ip-in=" + ip
	if w.tls {
		port += ":ssl"
	}
	records, logging := "", 0
	if w.browser {
		logging = 3
	}
	for line := range strings.Lines(fmt.Sprintf(trafficServerRecords, logging, port)) {
		records += "CONFIG proxy.config." + line
	}
	layout := "prefix: /usr\nexec_prefix: /usr\nbindir: /usr/bin\nsbindir: /usr/sbin\nlibdir: /usr/lib/trafficserver\n" +
		"libexecdir: /usr/lib/trafficserver/modules\nincludedir: /usr/include\n"
	for _, dir := range []string{"sysconfdir", "datadir", "localstatedir", "runtimedir", "logdir", "cachedir"} {
		layout += dir + ": " + s.dir + "\n"
	}
	err := errors.Join(
		s.write("runroot.yaml", layout), s.write("records.config", records), s.write("storage.config", s.dir+" 8G\n"),
		s.write("logging.yaml", trafficServerLog),
		s.write("remap.config", "map / http://"+b.origin.addr+"/\n"),
		s.write("ssl_multicert.config", fmt.Sprintf("dest_ip=* ssl_cert_name=%s ssl_key_name=%s\n", b.cert, b.key)),
		s.write("ip_allow.yaml", "ip_allow: [{apply: in, ip_addrs: 127.0.0.0/8, action: allow, methods: ALL}]\n"),
	)
	if err != nil {
		return err
	}
	if err := s.launch(serverCore, s.addr, "traffic_server", "--run-root="+filepath.Join(s.dir, "runroot.yaml")); err != nil {
		return err
	}
	return s.pinThreads()
}
