//go:build apps

package apps

import (
	"slices"
	"testing"
)

// startMariaDB runs a server with one empty database. It has no TCP port, and root needs no password on its socket.
func startMariaDB(t *testing.T, database string) (socket string) {
	t.Helper()
	w := newWorkspace(t)
	socket = w.path("mariadb.sock")
	options := []string{
		"--no-defaults", "--datadir=" + w.path("data"), "--skip-name-resolve",
		"--innodb-log-file-size=8M", "--innodb-flush-log-at-trx-commit=0", "--debug-no-sync",
	}
	// Without --force it looks up the machine's name.
	w.run("mariadb-install-db", slices.Concat(options, []string{"--force", "--skip-test-db", "--auth-root-authentication-method=normal"})...)
	server := w.start("mariadbd", slices.Concat(options, []string{"--user=" + currentUser(t), "--skip-networking", "--socket=" + socket})...)
	server.awaitListening("unix", socket)
	w.run("mariadb", "--no-defaults", "--socket="+socket, "--user=root", "--execute=CREATE DATABASE "+database)
	return socket
}
