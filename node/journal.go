package node

import (
	"time"

	"github.com/rs/zerolog"

	"tiercache/node/config"
	"tiercache/store"
	"tiercache/tier/purge"
)

// openJournal makes room on a full file system, for the journal and for its reserve.
func (n *Node) openJournal(c *config.Config) error {
	log := n.log.Sample(&zerolog.BurstSampler{Burst: 1, Period: time.Minute})
	reserve := purge.NewReserve(c.DataDir, func() bool {
		dropped := n.shed(c)
		if dropped {
			log.Warn().Msg("the file system of data_dir is full; dropping objects to make room for the purge journal")
		}
		return dropped
	})
	err := reserve.WithRoom(func() (err error) {
		n.journal, err = purge.OpenJournal(c.DataDir, c.Cluster.PurgeRetention, n.log)
		return err
	})
	if err != nil {
		return err
	}
	n.journal.SetSizeLimit(c.Cluster.PurgeJournalSize)
	n.journal.UseReserve(reserve)
	if err := reserve.Restore(); err != nil {
		n.log.Warn().Err(err).Msg("cannot reserve space for the purge journal")
	}
	return nil
}

func (n *Node) shed(c *config.Config) bool {
	if n.store == nil {
		return store.ShedClosed(c.Store, c.DataDir)
	}
	return n.store.Shed(c.DataDir)
}
