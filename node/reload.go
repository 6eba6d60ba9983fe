package node

import (
	"crypto/tls"
	"errors"

	"tiercache/node/acme"
	"tiercache/node/config"
	"tiercache/node/front"
	"tiercache/node/logs"
	"tiercache/tier/origin"
	"tiercache/tier/vhost"
)

// prepared is everything about new settings that can fail, done before anything changes.
type prepared struct {
	certificates []tls.Certificate
	acme         *acme.Settings
	files        openFiles
	routes       *vhost.Routes
}

// Reload applies the settings anew, keeping the cache and the origins' health.
// It names the changed settings that need a restart. On an error nothing has changed.
func (n *Node) Reload() (needsRestart []string, err error) {
	n.changing.Lock()
	defer n.changing.Unlock()
	needsRestart, err = n.reload()
	n.reloadRefused.Store(err != nil)
	if err != nil {
		n.log.Error().Err(err).Msg("reload refused; the running configuration stays")
	} else if len(needsRestart) > 0 {
		n.log.Warn().Strs("needs_restart", needsRestart).Msg("reloaded, but for settings that need a restart")
	} else {
		n.log.Info().Msg("reloaded")
	}
	return needsRestart, err
}

func (n *Node) reload() ([]string, error) {
	if n.draining.Load() {
		return nil, errors.New("the node is shutting down")
	}
	c, err := n.env.Load()
	if err != nil {
		return nil, err
	}
	if n.started.TLS.Listens() && len(c.TLS.Certificates) == 0 && !c.TLS.ACME.AcceptTerms {
		return nil, errors.New("tls.certificates: tls.listen stays open until a restart, and needs one")
	}
	if n.started.TakesPROXY() && len(c.TrustedProxies) == 0 {
		return nil, errors.New("trusted_proxies: the PROXY ports stay open until a restart, and need one")
	}
	next, err := n.prepare(c)
	if err != nil {
		return nil, err
	}
	if n.cluster != nil && c.Clustered() {
		err = n.cluster.Reconfigure(c.Cluster)
	}
	if err == nil {
		err = n.purge.Rekey(next.routes, func() { n.router.Install(next.routes) })
	}
	if err != nil {
		next.routes.Close()
		n.files.discard(next.files)
		return nil, err
	}
	n.apply(c, next)
	n.files.install(next.files) // closes the old files, which nothing now writes to
	return n.started.NeedsRestart(c), nil
}

func (n *Node) prepare(c *config.Config) (*prepared, error) {
	var next prepared
	var err error
	next.certificates, err = front.LoadCertificates(c.TLS.Certificates)
	if err != nil {
		return nil, err
	}
	next.acme, err = prepareACME(c, next.certificates)
	if err != nil {
		return nil, err
	}
	next.files, err = n.files.open(c.Log, n.log)
	if err != nil {
		return nil, err
	}
	env := origin.Env{Log: n.log, OriginLog: next.files.origin.logger(), DNSLog: next.files.dns.logger()}
	next.routes, err = n.router.Build(c.Vhosts, c.TrustedProxies, env)
	if err != nil {
		n.files.discard(next.files)
		return nil, err
	}
	return &next, nil
}

// apply hands the parts their new settings. None of this can fail.
func (n *Node) apply(c *config.Config, next *prepared) {
	n.level.Set(c.Log.Level)
	n.certificates.Install(next.certificates)
	n.acme.Configure(next.acme)
	n.budgetConnections(c.MaxConnections)
	n.api.SetOptions(c.Admin)
	n.journal.SetSizeLimit(c.Cluster.PurgeJournalSize)
	n.purge.SetSync(c.Sync)
	n.shutdownDelay, n.shutdownTimeout = c.ShutdownDelay, c.ShutdownTimeout
	if n.cluster != nil {
		n.cluster.SetSettings(c.Fingerprint())
	}
	if access := next.files.access; access.File != nil {
		n.tier.SetAccessLog(logs.NewAccess(access, c.Log.AccessFormat))
	} else {
		n.tier.SetAccessLog(nil)
	}
}
