// An application written with no thought of a cache: it sends no Cache-Control and no Vary.
const express = require('express')
const session = require('express-session')

const [host, port] = process.argv.slice(2)
const ownerOfKey = new Map([['key-of-alice', 'alice'], ['key-of-bob', 'bob']])
const todos = ['write']

const app = express()
app.use(express.json(), express.urlencoded())
app.use(session({ secret: 'for tests only', resave: false, saveUninitialized: false }))

app.get('/', (req, res) => res.send(`Hello, ${req.session.user ?? 'stranger'}`))
app.get('/login', (req, res) => res.send('Please sign in'))
app.post('/login', (req, res) => {
  req.session.user = req.body.user
  req.session.save(() => res.redirect('/account'))
})
app.post('/logout', (req, res) => req.session.destroy(() => res.redirect('/')))
app.get('/account', (req, res) => req.session.user ? res.send(`Account of ${req.session.user}`) : res.redirect('/login'))

app.get('/api/me', (req, res) => {
  const user = ownerOfKey.get(req.get('X-API-Key'))
  return user ? res.json({ user }) : res.sendStatus(401)
})

app.get('/todos', (req, res) => res.json(todos))
app.put('/todos/:index', (req, res) => {
  todos[Number(req.params.index)] = req.body.title
  res.sendStatus(204)
})

app.listen(Number(port), host)
