// The answer tells a page that its WebSocket carries messages both ways.
const pong = {
  name: 'pong',
  configureServer: server => { server.ws.on('test:ping', (_, client) => client.send('test:pong')) },
}

export default { plugins: [pong], server: { allowedHosts: ['.test'] } }
